"""Recipes: `schema` checks one, `plan` prepares it, and `running` writes its files."""
