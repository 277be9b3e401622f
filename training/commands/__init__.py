"""The offline commands of ``icnlm``, each put together from the other subpackages."""
