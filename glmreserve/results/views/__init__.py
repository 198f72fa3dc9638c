"""Views of results, with one file each: the earned part, the unpaid, and a share."""
