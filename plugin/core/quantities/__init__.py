"""Units, substances, times and the balance: what the numbers mean."""
