"""Seeded input scripts for LAMMPS and LIGGGHTS, from a pool of commands out of their manuals.

Every script has some 200 grains of diameter 1 in a box of side 12 (disks: 28). It prepares the gas
in one run, and prints a second run that also dumps its grains.
"""

import random
from dataclasses import dataclass, field
from typing import NamedTuple

LAMMPS, LIGGGHTS = "lmp", "liggghts"
BOLTZMANN = {"lj": 1, "si": 1.3806504e-23, "cgs": 1.3806504e-16, "nano": 0.013806504}
PRIMES = (49979687, 49979693, 67867967, 67867979, 86028121)  # LIGGGHTS takes no other seeds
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
WALLS = {
    LAMMPS: "fix w{axis} all wall/gran hooke 2000 NULL 5 0 0.3 0 {axis}plane 0 {side}",
    LIGGGHTS: "fix a{axis} all wall/gran model hooke tangential history primitive type 1 "
    "{axis}plane 0; fix b{axis} all wall/gran model hooke tangential history primitive type 1 "
    "{axis}plane {side}",
}
MATERIAL = {
    LAMMPS: "comm_modify vel yes; pair_style gran/hooke/history 2000 NULL 5 0 0.3 0",
    LIGGGHTS: "communicate single vel yes; "
    "fix m1 all property/global youngsModulus peratomtype 2e4 2e4; "
    "fix m2 all property/global poissonsRatio peratomtype 0.3 0.3; "
    "fix m3 all property/global coefficientRestitution peratomtypepair 2 0.8 0.8 0.8 0.8; "
    "fix m4 all property/global coefficientFriction peratomtypepair 2 0.3 0.3 0.3 0.3; "
    "fix m5 all property/global characteristicVelocity scalar 1; "
    "pair_style gran model hooke tangential history",
}


@dataclass
class Case:
    """A script, and what its writer knows of it."""

    program: str
    dimensions: int
    units: str = "lj"
    is_disk: bool = False
    has_walls: bool = False
    is_inserted: bool = False
    options: list[Option] = field(default_factory=list)
    output: Output = OUTPUTS[0]
    extras: tuple[str, ...] = ()  # thermo's other keywords
    seed: int = 1

    @property
    def side(self) -> int:
        return 28 if self.dimensions == 2 else 12

    @property
    def causes(self) -> list[str]:
        causes = [part.cause for part in (*self.options, self.output) if part.cause]
        return [*causes, "walls"] if self.has_walls else causes

    @property
    def columns(self) -> str:
        """A name for every column in order."""
        known = {"time": "time", "atoms": "count", "vol": "volume", "density": "density"}
        others = [known.get(keyword, "_") for keyword in self.extras]
        return ",".join(["step", *others, *self.output.names.split()])

    def gas(self) -> list[str]:
        """The commands that make the grains, their walls and their integrator."""
        is_flat, margin, side = self.dimensions == 2, int(self.has_walls), self.side
        across = "-0.5 0.5" if is_flat else f"{-margin} {side + margin}"
        edge, height = "f" if self.has_walls else "p", 0 if is_flat else 0.5
        lattice = 2.0**-self.dimensions if self.units == "lj" else 2
        lines = [
            f"units {self.units}; dimension {self.dimensions}",
            f"boundary {edge} {edge} {'p' if is_flat else edge}",
            "atom_style sphere 1"
            if self.program == LAMMPS
            else "atom_style granular; atom_modify map array; soft_particles yes",
            f"newton off; region cell block {f'{-margin} {side + margin} ' * 2}{across} units box",
            f"create_box 2 cell; neighbor 0.5 bin; {MATERIAL[self.program]}; pair_coeff * *",
            f"region inside block 0 {side} 0 {side} {across if is_flat else f'0 {side}'} units box",
            "timestep 0.002",
        ]
        if self.is_inserted:
            lines += [
                "group grains region inside",
                "fix t all particletemplate/sphere 15485863 atom_type 1 density constant 2 "
                "radius constant 0.5",
                "fix dist all particledistribution/discrete 15485867 1 t 1",
                "fix in grains insert/pack seed 32452843 distributiontemplate dist insert_every "
                "once overlapcheck yes all_in yes particles_in_region 210 region inside",
                "fix move grains nve/sphere; run 1",
            ]
        else:
            lines += [
                f"lattice {'sq' if is_flat else 'sc'} {lattice} origin 0.5 0.5 {height}",
                "create_atoms 1 region inside; set group all diameter 1; set group all density 2",
                "fix move all nve/sphere {disc}",
            ]
        axes = "xyz"[: self.dimensions]
        lines += [WALLS[self.program].format(axis=a, side=side) for a in axes if self.has_walls]
        if self.program == LAMMPS:
            lines.append(f"velocity all create {{T}} {self.seed} dist gaussian mom yes")
        else:
            lines.append(f"variable v atom normal(0,1,{PRIMES[self.seed % len(PRIMES)]})")
            lines.append(f"velocity all set v_v v_v {0 if is_flat else 'v_v'} units box")
        return [*lines, "fix plane all enforce2d"] if is_flat else lines

    def filled(self, lines: list[str]) -> str:
        disc = "disc" if self.is_disk and self.program == LAMMPS else ""
        text = "\n".join(line for line in lines if line).replace("; ", "\n") + "\n"
        return text.format(T=1 / BOLTZMANN[self.units], d=self.dimensions, disc=disc)

    def script(self) -> str:
        first, then, last = ([option[k] for option in self.options] for k in range(3))
        return self.filled(
            [
                *self.gas(),
                *first,
                f"run {STEPS - self.is_inserted}",
                *then,
                self.output.commands,
                f"thermo_style custom step {' '.join(self.extras)} {self.output.keywords}",
                f"thermo {EVERY}",
                f"dump truth all custom {EVERY} truth.dump id mass radius vx vy vz omegax omegay "
                "omegaz",
                "variable now equal time; variable dt equal dt",
                *last,
                f"run {STEPS}",
                "log clock.log; print 'CLOCK ${{now}} ${{dt}}'",
            ]
        )


def drawn(seed: int) -> Case:
    """Half of the scripts are plain: they draw only harmless commands, and have no walls."""
    draw = random.Random(seed)
    program, dimensions = draw.choice([LAMMPS, LAMMPS, LIGGGHTS]), draw.choice([2, 3, 3])
    is_plain = draw.random() < 0.5

    def suits(part: Option | Output) -> bool:
        return part.only in ("", program) and not (is_plain and part.cause)

    options = draw.sample([option for option in HARMLESS if suits(option)], draw.randint(1, 4))
    has_walls = not is_plain and draw.random() < 0.2
    if has_walls:
        moving = ("change_box", "replicate", "displace", "recenter")
        options = [option for option in options if not any(w in str(option) for w in moving)]
    elif not is_plain:
        options += draw.sample([option for option in OTHERS if suits(option)], 1)
    outputs = [output for output in OUTPUTS if suits(output)]
    if any("thermo_modify temp" in option.last for option in options):  # which needs ke or temp
        outputs = [o for o in outputs if o.keywords.startswith(("ke ", "temp ", "etotal "))]
    extras = ["time", "atoms", "vol", "dt", "cpu", "lx"]
    extras += ["density", "press"] if program == LAMMPS else []
    return Case(
        program,
        dimensions,
        units=draw.choice(["lj", "lj", "si", "si", "cgs", "nano" if program == LAMMPS else "si"]),
        is_disk=dimensions == 2 and (program == LIGGGHTS or draw.random() < 0.5),
        has_walls=has_walls,
        is_inserted=program == LIGGGHTS and dimensions == 3 and draw.random() < 0.5,
        options=options,
        output=draw.choice(outputs),
        extras=tuple(draw.sample(extras, draw.randint(0, 4))),
        seed=seed + 1,
    )
