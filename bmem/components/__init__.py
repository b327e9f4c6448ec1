"""What a series is made of: from components to system matrices and default priors."""
