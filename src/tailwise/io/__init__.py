"""Files: models as JSON or TOML, and tables as people save them."""
