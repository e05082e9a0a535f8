"""Seeded input scripts for LAMMPS and LIGGGHTS.

Every script has some 200 grains of diameter 1 in a box of side 12 (disks: 28). It prepares the gas
in one run, and prints a second run that also dumps its grains. A third shows how far they get.
"""

import random
from dataclasses import dataclass, field

from .commands import EVERY, HARMLESS, OTHERS, OUTPUTS, STEPS, Option, Output
from .walls import LAMMPS, LIGGGHTS, Wall

BOLTZMANN = {"lj": 1, "si": 1.3806504e-23, "cgs": 1.3806504e-16, "nano": 0.013806504}
PRIMES = (49979687, 49979693, 67867967, 67867979, 86028121)  # LIGGGHTS takes no other seeds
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
    wall: Wall | None = None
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
        return [
            part.cause for part in (*self.options, self.output, self.wall) if part and part.cause
        ]

    @property
    def radius(self) -> float:
        """That of a round wall, which just holds the grains in the block's corners."""
        return 19 if self.dimensions == 2 else 9.5

    @property
    def walled_axes(self) -> str:
        return "".join(
            a for a in "xyz"[: self.dimensions] if self.wall and a not in self.wall.periodic
        )

    def walls(self) -> list[str]:
        if self.wall is None:
            return []
        ends = [
            (f"{a}{end}", at)
            for a in self.walled_axes
            for end, at in (("lo", 0), ("hi", self.side))
        ]
        middle, is_flat = self.side / 2, self.dimensions == 2
        words = {
            "faces": " ".join(
                f"{name} {self.wall.face.format(at=at, T='{T}')}" for name, at in ends
            ),
            "centre": f"{middle} {middle} {0 if is_flat else middle}",
            "heights": "-9 9" if is_flat else f"0 {self.side}",
            **{"middle": middle, "radius": self.radius, "side": self.side},
        }
        axes = self.walled_axes if "{a}" in self.wall.commands else "x"
        return [self.wall.commands.format(a=a, **words) for a in axes]

    @property
    def columns(self) -> str:
        """A name for every column in order."""
        known = {"time": "time", "atoms": "count", "vol": "volume", "density": "density"}
        others = [known.get(keyword, "_") for keyword in self.extras]
        return ",".join(["step", *others, *self.output.names.split()])

    def gas(self) -> list[str]:
        """The commands that make the grains, their walls and their integrator."""
        is_flat, side, walled = self.dimensions == 2, self.side, self.walled_axes
        margin = 1 if self.wall and self.wall.shape == "closed" else 6
        bounds = [f"{-margin} {side + margin}" if a in walled else f"0 {side}" for a in "xyz"]
        across, height = "-0.5 0.5" if is_flat else bounds[2], 0 if is_flat else 0.5
        lattice = 2.0**-self.dimensions if self.units == "lj" else 2
        lines = [
            f"units {self.units}; dimension {self.dimensions}",
            f"boundary {' '.join('f' if a in walled else 'p' for a in 'xyz')}",
            "atom_style sphere 1"
            if self.program == LAMMPS
            else "atom_style granular; atom_modify map array; soft_particles yes",
            f"newton off; region cell block {bounds[0]} {bounds[1]} {across} units box",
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
        lines += self.walls()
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
                "undump truth; dump far all custom 25 far.dump xu yu zu; run 3000"
                * bool(self.wall),
            ]
        )


def drawn(seed: int, wall: Wall | None = None) -> Case:
    """Half of the scripts are plain: they draw only harmless commands. So do those with a wall."""
    draw = random.Random(seed)
    program, dimensions = draw.choice([LAMMPS, LAMMPS, LIGGGHTS]), draw.choice([2, 3, 3])
    is_plain = draw.random() < 0.5
    if wall:
        program, dimensions = wall.only, wall.dimensions[seed % len(wall.dimensions)]
        is_plain = True

    def suits(part: Option | Output) -> bool:
        return part.only in ("", program) and not (is_plain and part.cause)

    options = draw.sample([option for option in HARMLESS if suits(option)], draw.randint(1, 4))
    if wall:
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
        wall=wall,
        is_inserted=program == LIGGGHTS and dimensions == 3 and draw.random() < 0.5,
        options=options,
        output=draw.choice(outputs),
        extras=tuple(draw.sample(extras, draw.randint(0, 4))),
        seed=seed + 1,
    )
