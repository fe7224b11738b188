"""What a pool stores, how that is replayed, and the rules of earlier formats."""
