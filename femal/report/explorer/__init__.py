"""The data behind the page's map, cut to the room that the page has for it."""
