"""The logs of LAMMPS and LIGGGHTS. What is not known to be harmless is named or refused."""
