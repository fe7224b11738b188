"""SCU where the units are at sites, and each patient can reach only some of those."""
