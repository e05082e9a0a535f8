"""The pool of commands and outputs that the scripts draw from, out of the programs' manuals."""

from typing import NamedTuple

from .walls import LAMMPS, LIGGGHTS

STEPS, EVERY = 600, 200


class Option(NamedTuple):
    """Commands, separated by semicolons, for each stage of a script.

    `cause` is a pattern that a note or a refusal must match, and is "" for harmless commands.
    `alters` says that the model lacks what they do, so that a note is due even for right numbers.
    """

    first: str = ""  # before the preparing run
    then: str = ""  # after it
    last: str = ""  # after thermo_style
    cause: str = ""
    alters: bool = False
    only: str = ""
    dimensions: int = 0


class Output(NamedTuple):
    """Computes, thermo's keywords, and the names that a user gives to those columns."""

    commands: str
    keywords: str
    names: str
    cause: str = ""
    only: str = ""
    group: str = "all"


def altering(commands: str, cause: str, only: str = "", dimensions: int = 0) -> Option:
    return Option(then=commands, cause=cause, alters=True, only=only, dimensions=dimensions)


HARMLESS = [
    Option(last="thermo_modify norm no"),
    Option(last="thermo_modify norm yes"),
    Option(last="thermo_modify lost warn flush yes"),
    Option(last="thermo_modify format float %.10e"),
    Option(last='if "1 > 0" then "thermo_modify norm no"'),
    Option(first="thermo_modify norm yes"),
    Option(first="neigh_modify every 1 delay 0 check yes"),
    Option(first="echo both"),
    Option(first="restart 100 a.restart b.restart"),
    Option(then="write_restart once.restart"),
    Option(then="reset_timestep 0"),
    Option(then="timestep 0.001"),
    Option(first="timestep 0.001", then="timestep 0.0025"),
    Option(then='print "timestep 5 would be too long"; print "units are arbitrary"'),
    Option(then="variable s equal step; fix p all print 100 '${{s}} ${{s}}'"),
    Option(then="variable s equal step; fix p2 all print 100 'Step ${{s}} is done'"),
    Option(then="variable s equal step; fix p3 all print 100 '${{s}} 1 2'"),
    Option(then="variable s equal step; fix p4 all print 100 '${{s}} 1 2 3' file p.txt screen no"),
    Option(then="compute m all msd; fix av all ave/time 100 1 100 c_m[4] file msd.txt"),
    Option(then="compute co all com; compute touch all contact/atom"),
    Option(then="fix keep all store/state 0 x y z"),
    Option(then="fix still all momentum 100 linear 1 1 1"),
    Option(then="dump xyz all xyz 200 a.xyz; dump_modify xyz sort id"),
    Option(then="region half block INF 5 INF INF INF INF units box; group left region half"),
    Option(then="variable i loop 2; label again; print 'pass $i'; next i; jump SELF again"),
    Option(then="change_box all x scale 1.2 remap"),
    Option(then="displace_atoms all move 0.3 0.2 0 units box"),
    Option(then="velocity all zero linear"),
    Option(then="region hole block 0 3 0 3 INF INF units box; delete_atoms region hole"),
    Option(first="replicate 2 1 1", only=LAMMPS),
    Option(first="set group all mass 3", only=LAMMPS),
    Option(first="set group all density 2.5"),
    Option(first="fix warm all langevin {T} {T} 1 48279", then="unfix warm", only=LAMMPS),
    Option(first="fix g all gravity 0 vector 0 -1 0"),
    Option(then="fix stop all halt 100 tlimit > 1000", only=LAMMPS),
    Option(then="compute_modify thermo_temp dynamic/dof yes", only=LAMMPS),
    Option(then="info system", only=LAMMPS),
    Option(then="timer full; balance 1.1 shift x 5 1.1", only=LAMMPS),
    Option(then='print """\nfix nothing\nat all\n"""', only=LAMMPS),
    Option(then="fix check all check/timestep/gran 200 0.5 0.5", only=LIGGGHTS),
    Option(first="run 0"),
    Option(first="run 200 pre yes post no"),
    Option(first="run 200 every 100 'print tick'"),
    Option(first="thermo 50; thermo_style multi"),
    Option(first="thermo_style custom step atoms ke; thermo_modify norm yes"),
    Option(then="variable h equal 0.0005*3; timestep ${{h}}"),
    Option(then="timestep $(dt/2)"),
    Option(then="reset_timestep 1000"),
    Option(then="velocity all scale {T}", only=LAMMPS),
    Option(then="set group all omega 0 0 1", only=LAMMPS),
    Option(then="set group all omegaz 1", only=LIGGGHTS),
    Option(then="change_box all triclinic", only=LAMMPS),
    Option(then="delete_atoms overlap 1.05 all all", only=LAMMPS),
    Option(then="compute old all temp; uncompute old; group none id 1; group none delete"),
    Option(then="run_style verlet; atom_modify sort 100 2; neighbor 0.4 bin"),
    Option(then="fix mid all recenter INIT INIT INIT", only=LAMMPS),
    Option(then="variable q atom vx^2; fix h all ave/histo 100 1 100 0 9 9 v_q mode vector"),
    Option(then="write_dump all custom once.dump id vx; shell mkdir out"),
    Option(then="write_data once.data"),
    Option(then="special_bonds lj 1 1 1"),
    Option(then="unfix move; fix move all nve/sphere {disc}"),
    Option(first="fix cap all viscous 0.1", then="unfix cap"),
    Option(first="min_style cg; minimize 0 1e-4 5 10; reset_timestep 0", only=LAMMPS),
    Option(last="thermo_modify line one lost/bond warn", only=LAMMPS),
    Option(last="thermo_modify format line '%d %g' format none", only=LAMMPS),
    Option(
        first="variable size equal 1+step/6000; fix grow all adapt 10 atom diameter v_size",
        then="unfix grow",
        only=LAMMPS,
    ),
]
OTHERS = [
    altering("fix kick all heat 10 0.1", "heat", LAMMPS),
    altering("fix flat all planeforce 0 1 0", "planeforce"),
    altering("fix mean all aveforce 0.1 0 0", "aveforce"),
    altering("fix pull all drag 5 5 NULL 0.5 1", "drag", LIGGGHTS),
    altering("fix hole all indent 10 sphere 5 5 0 1 units box", "indent", LAMMPS),
    altering("unfix move; fix move all nve/limit 0.002", "nve/limit", LAMMPS),
    altering("fix calm all momentum 50 linear 1 1 1 rescale", "momentum", LAMMPS),
    altering("velocity all ramp vx 0 2 y 0 12 sum yes units box", "flow"),
    altering("pair_style lj/cut 1.1; pair_coeff * * 0.01 0.9", "lj/cut", LAMMPS),
    altering("fix more all deposit 5 1 100 7 region inside near 1.1", "deposit", LAMMPS),
    altering("fix heat all temp/rescale 10 {T} {T} 0 1", "temp/rescale", LAMMPS),
    altering("fix heat all temp/berendsen {T} {T} 1", "temp/berendsen", LAMMPS),
    altering("fix bath all langevin {T} {T} 5 48279 omega yes", "langevin", LAMMPS),
    altering("fix air all viscous 0.05", "viscous"),
    altering("fix g all gravity 1 vector 0 -1 0", "gravity"),
    altering("fix push all addforce 0.5 0 0", "addforce"),
    altering("fix tie all spring/self 1", "spring/self"),
    altering("fix rail all lineforce 1 0 0", "lineforce"),
    altering("fix squeeze all deform 1 x scale 0.9 remap x", "deform"),
    altering("fix out all evaporate 100 5 cell 7", "evaporate", LAMMPS),
    altering("neigh_modify exclude type 1 1", "exclude"),
    altering("velocity all set 2 0 0 sum yes units box", "flow"),
    altering("group a id <= 70; velocity a set 0 0 0 units box; fix hold a freeze", "freeze"),
    altering("group gas id > 70; unfix move; fix move gas nve/sphere {disc}", "group gas"),
    altering("change_box all boundary f p p; thermo_modify lost ignore", "walls|lost", LIGGGHTS),
    altering("change_box all boundary s p p", "walls|shrink"),
    Option(
        then="change_box all boundary f p p",
        last="thermo_modify lost ignore",
        cause="walls|lost",
        alters=True,
        only=LAMMPS,
    ),
    Option(first="fix d all deform 1 x scale 0.9 remap x", then="unfix d", cause="deform"),
    Option(first="fix dt all dt/reset 5 NULL 0.003 0.004 units box", then="unfix dt", cause="dt/"),
    Option(then="fix dt all dt/reset 5 NULL 0.003 0.004 units box", cause="dt/reset"),
    Option(last="echo none; thermo_modify norm no", cause="echo"),
    Option(last="echo screen; thermo_modify norm yes; timestep 0.001; echo log", cause="echo"),
    Option(last="log none; thermo_modify norm no; log log.run append", cause="command log"),
    Option(last="thermo_modify format float %.1f", cause="format"),
    Option(then="timestep 0.0015", last="thermo_modify format float %.3f", cause="format"),
    Option(then="compute_modify thermo_temp extra/dof 100", cause="compute_modify", only=LAMMPS),
    Option(
        then="compute both all temp/sphere",
        last="thermo_modify temp both",
        cause="temp/sphere|sphere's inertia|spin",
        only=LAMMPS,
    ),
    Option(
        then="compute xx all temp/partial 1 0 0",
        last="thermo_modify temp xx",
        cause="temp/partial",
        only=LAMMPS,
    ),
    Option(
        then="group few id <= 120; compute tf few temp",
        last="thermo_modify temp tf",
        cause="group",
        only=LAMMPS,
    ),
]
SPIN = "compute rot all erotate/sphere"
OUTPUTS = [
    Output(SPIN, "ke c_rot", "Etr Erot"),
    Output(SPIN, "ke c_rot", "Etr Erot"),
    Output(f"{SPIN}; compute tr all ke", "c_tr c_rot", "Etr Erot"),
    Output("", "ke erotate", "Etr Erot", only=LIGGGHTS),
    Output(SPIN, "etotal c_rot", "Etr Erot", only=LAMMPS),
    Output("compute rot all temp/sphere dof rotate", "temp c_rot", "Ttr Trot", only=LAMMPS),
    Output(f"{SPIN}; compute tr all temp/com", "c_tr c_rot", "Ttr Erot", only=LAMMPS),
    Output(f"{SPIN}; variable tr equal ke; variable r equal c_rot", "ke v_tr v_r", "_ Etr Erot"),
    Output(
        "compute ka all ke/atom; compute ra all erotate/sphere/atom; "
        "compute tr all reduce sum c_ka; compute rot all reduce ave c_ra",
        "c_tr c_rot",
        "Etr Erot_per_grain",
    ),
    Output(
        f"{SPIN}; compute tr all ke; fix now all ave/time {EVERY} 1 {EVERY} c_tr c_rot",
        "f_now[1] f_now[2]",
        "Etr Erot",
    ),
    Output(
        "group part id <= 120; compute tr part ke; compute rot part erotate/sphere",
        "c_tr c_rot",
        "Etr Erot",
        cause="group part",
        group="part",
    ),
    Output(
        f"{SPIN}; variable tr equal 2*ke/({{d}}*atoms)", "ke v_tr c_rot", "_ Ttr Erot", "norm|ke"
    ),
    Output("compute tr all temp", "c_tr[1]", "Ttr", "tensor"),
]
