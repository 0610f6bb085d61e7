"""What "best" means. `question` says what each must answer, and each other file poses one."""
