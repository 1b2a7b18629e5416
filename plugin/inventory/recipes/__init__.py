"""Recipes: `recipe` reads one by the `schema`, `plan` prepares it, `running` writes its files."""
