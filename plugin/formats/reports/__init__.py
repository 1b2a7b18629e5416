"""The HTML reports, and the page design, charts and maps that they share."""
