"""What is to be solved. Nothing here runs a problem or stores one."""
