"""What is learnt from a case or a run: diagnoses, errors and pictures."""
