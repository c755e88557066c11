"""Object storage: the files at an `s3://` address, and a lease that lets one writer have them at a time."""
