"""Channel names, references and Laplacians."""
