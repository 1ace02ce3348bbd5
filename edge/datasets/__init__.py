"""What the commands that read labels, make datasets and run models need beyond `training_export`."""
