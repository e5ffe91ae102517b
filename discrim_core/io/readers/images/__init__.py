"""Images as tables, with a row for each pixel and a column for each band: Zarr cubes and GeoTIFFs."""
