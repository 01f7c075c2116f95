"""Measurements that are more than one fit of one problem."""
