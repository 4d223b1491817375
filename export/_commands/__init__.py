"""The public functions, which take a model or a bundle through the compiler's stages."""
