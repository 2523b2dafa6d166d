"""The data behind the page's interactive map, reduced to fit the page's limit on size."""
