"""The web console: a JSON API, and the pages that use it."""
