"""The desk's lists: a pool's owner writes them to Redis in blocks, and any reader sorts them."""
