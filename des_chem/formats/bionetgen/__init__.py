"""The .net files in which BioNetGen writes the network that its rules generate."""
