"""Methods on several triangles: amounts with claim counts or case reserves."""
