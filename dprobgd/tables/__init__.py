"""From a file as people save it to a model that can be published."""
