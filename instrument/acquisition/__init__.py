"""Records a capture from open devices, and checks that they are fit for it."""
