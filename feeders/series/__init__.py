"""Series as readers find them, and how they are put on one step, summed and described."""
