"""Who waits, in which order and until when. It takes ids and values, and knows of no stays."""
