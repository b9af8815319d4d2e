"""The `tailwise` command."""
