"""The read-only JSON API and page. They read Redis alone, so every worker gives the same answer."""
