"""Temperatures from files of particles."""
