"""All that knows a compiler or a platform. Nothing here changes what is computed."""
