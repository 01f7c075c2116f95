"""The draws that leave K as it is, under which the model is linear."""
