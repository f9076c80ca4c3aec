"""Where bytes come from and go to: local and remote files, the cache, CSV files and downloads."""
