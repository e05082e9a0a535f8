"""Logs that are understood or refused. The right values come from the runs' dumps and scripts."""

import math
import shutil

import numpy as np
import pytest

import jaxgran as jg
from experiments.logs import reading
from experiments.logs.scripts import LAMMPS, LIGGGHTS
from jaxgran.tables.temperatures import for_gas
from tests.gases import DATA, close

INPUTS = DATA / "inputs"
ENERGIES = "KinEng=Etr,c_rot=Erot"
BEADS = {"mass": 2500 * math.pi / 6 * 0.003**3, "diameter": 0.003}
GROUPS = "c_tr1=Etr1,c_tr2=Etr2,c_rot1=Erot1,c_rot2=Erot2"
# One run of 216 grains in units lj, with the columns step time atoms ke c_rot vol.
PLAIN = (INPUTS / "thermostat.log").read_text().replace("fix heat all temp/rescale 10 1 1 0 1", "#")


def converted(data, fixed=None, **gas):
    beta = None if "smooth" in gas.get("geometry", "") else 0
    return for_gas(data, jg.Mixture(alpha=0.5, beta=beta, **gas), fixed or {}, ())[0]


def log(name, columns=ENERGIES, **gas):
    return converted(jg.read_measurements(INPUTS / name, columns), **gas)


def last_row(data):
    return {k: v[-1] for k, v in (data.values | data.parameters | {"time": data.time}).items()}


def with_commands(commands):
    return PLAIN.replace("run 4000", f"{commands}\nrun 4000")


@pytest.mark.parametrize(
    ("name", "columns", "gas", "right"),
    [
        ("disc_erotate.log", ENERGIES, {"geometry": "disks"}, {"Trot": 0.5248}),
        (
            "liggghts_2d.log",
            "KinEng=Etr,RotEng=Erot",
            {"geometry": "disks", "diameter": 0.002, "mass": 0.00785398},
            {"Trot": 1.570e-4},
        ),
        ("deform_then_unfix.log", ENERGIES, {}, {"density": 216 / 2744}),
        ("density_column.log", ENERGIES, {"mass": 4}, {"density": 0.027}),
        ("thermo_modify_temp.log", ENERGIES, {}, {"Ttr": 0.5799}),
        ("thermo_modify_temp.log", "KinEng=E,c_tr=_", {}, {"T": 0.38758}),
        ("colname.log", None, {}, {"Ttr": 0.6684}),
        ("dt_reset_then_unfix.log", ENERGIES, {}, {"time": 1.1636}),
        (
            "liggghts_lj.log",
            "KinEng=Etr,rot=Erot",
            {"diameter": 0.002, "mass": 1.047e-5},
            {"Trot": 1.078e-7},
        ),
        ("from_data.log", ENERGIES, {}, {"density": 0.027}),
    ],
)
def test_what_is_converted_needs_no_note(name, columns, gas, right):
    data = log(name, columns, **gas)
    assert {key: last_row(data)[key] for key in right} == pytest.approx(right, rel=4e-4, abs=0)
    assert not data.warnings


@pytest.mark.parametrize(
    ("name", "columns", "row", "t_tr", "said"),
    [
        ("frozen_atoms.log", "c_tr=Etr,c_rot=Erot", -1, 0.8228, "only the group gas"),
        ("evaporate.log", ENERGIES, 0, 0.9954, "from 216 to 136, through fix evaporate"),
        ("echo_off_midway.log", ENERGIES, -1, 0.7778, "echo none"),
        ("thermostat.log", ENERGIES, -1, 215 / 216, "thermostat fix temp/rescale"),
    ],
)
def test_what_the_model_lacks_is_converted_and_named(name, columns, row, t_tr, said):
    data = log(name, columns)
    close(data.values["Ttr"][row], t_tr, rtol=1e-4)
    assert said in " ".join(data.warnings)


def test_a_group_may_hold_atoms_that_are_not_integrated(read):
    groups = "group gas id > 70\n146 atoms in group gas\ngroup a id <= 99\n99 atoms in group a"
    text = with_commands(f"{groups}\nfix move gas nve/sphere\ncompute rot a erotate/sphere")
    assert "only the group gas is integrated" in " ".join(read(text, "c_rot=Erot").warnings)


def test_lines_of_fix_print_are_no_rows():
    data = log("lmp_fix_print_in_log.log", "KinEng=Etr", geometry="smooth3")
    close(data.time, np.arange(31) / 2)
    assert not data.warnings


def test_the_run_that_inserts_the_grains_is_skipped():
    data = log("liggghts_insertion_run.log", "KinEng=Etr", geometry="smooth3")
    assert (data.values["Ttr"][0], len(data)) == (1, 41)


def test_the_walls_give_the_box():
    shot = log("shot_1.log", **BEADS)
    assert (shot.box_sides, shot.walls) == ((0.1, 0.08, 0.08), True)
    assert not log("shot_1.log", box=jg.Box(shot.box_sides), **BEADS).warnings
    # These walls stand inside the simulation's box, to have room to shake.
    data = jg.read_measurements(INPUTS / "shaken_killed.log", GROUPS, since=2.5)
    assert (data.box_sides, data.time[0] >= 2.5) == ((0.1, 0.08, 0.08), True)
    beads = BEADS | {"mass": np.array([1, 7800 / 2500]) * BEADS["mass"]}
    still = converted(data, box=jg.Box(data.box_sides), **beads)
    close(still.parameters["density_2"], 300 / 0.00064)
    assert "amplitude = 0.001" in " ".join(still.warnings)
    cell = jg.Box(data.box_sides, amplitude=0.001, frequency=20)
    assert not converted(data, box=cell, **beads).warnings


@pytest.mark.parametrize(
    ("commands", "said"),
    [
        ("fix e all efield 1 0 0", "fix efield"),
        ("bond_style harmonic", "bond_style"),
        ("  pair_style lj/cut 2.5", "pair_style lj/cut"),
        ("pair_coeff * * hertz 1 1 rolling sds 1 1 1", "rolling in the contact law"),
        ("fix_modify move bodyforces early", "fix_modify move"),
        ("group a id 1 2\n2 atoms in group a\nset group a vx 3", "flow"),
        ("create_atoms 2 single 1 1 1\nset type 2 diameter 2", "different masses or sizes"),
        ("set group all diameter 2", "diameter = 2, but the gas has 1"),
        ("set group all density 1", "mass = 0.523599"),
    ],
)
def test_what_is_not_known_to_be_harmless_is_named(read, commands, said):
    assert not converted(read(PLAIN, ENERGIES)).warnings
    assert said in " ".join(converted(read(with_commands(commands), ENERGIES)).warnings)


def test_a_format_that_rounds_the_clock(read):
    def text(form, keyword, heading, cells):
        rows = "".join(f"{100 * k} {cell} {9 - k}.000\n" for k, cell in enumerate(cells))
        style = f"thermo_style custom step {keyword} ke\nthermo_modify format float {form}"
        head = PLAIN[: PLAIN.index("run 4000")] + f"timestep 0.0015\n{style}\nrun 200\n"
        table = f"Per MPI rank memory\nStep {heading} KinEng\n{rows}"
        return f"{head}{table}Loop time of 1 on 1 procs with 216 atoms\n"

    close(read(text("%.3f", "dt", "Dt", ["0.002"] * 3), "KinEng=Etr").time, [0, 0.15, 0.3])
    rounded = read(text("%.1f", "time", "Time", ["0.0", "0.1", "0.3"]), "KinEng=Etr")
    assert "format leaves Time" in rounded.warnings[0]
    assert not read(text("%.8g", "time", "Time", ["0", "0.15", "0.3"]), "KinEng=Etr").warnings
    with pytest.raises(ValueError, match=r"out of order.*format leaves Time"):
        read(text("%.0f", "time", "Time", ["0"] * 3), "KinEng=Etr")


def test_an_insertion_is_not_blamed_for_lost_atoms(read):
    text = with_commands("fix in all insert/pack").replace("with 216 atoms", "with 200 atoms")
    with pytest.raises(ValueError, match="216 to 200, through lost atoms"):
        read(text.replace(" Atoms ", " Elapsed "), ENERGIES)


def test_a_run_that_loses_every_atom_says_so(read):
    head = PLAIN[: PLAIN.index("run 4000")] + "thermo_style custom step ke\nthermo_modify norm no\n"
    table = "run 9\nPer MPI rank memory\nStep KinEng\n 0 300\n 9 0\nLoop time of 1 with 0 atoms\n"
    with pytest.raises(ValueError, match=r"must be > 0.*216 to 0, through lost atoms"):
        read(head + table, "KinEng=Etr")


def test_grains_that_were_grown_have_no_known_size(read):
    grown = "fix grow all adapt 10 atom diameter v_size\nrun 9\nLoop time of 1 on 1 procs for 9 "
    text = with_commands(f"{grown}steps with 216 atoms\nunfix grow")
    assert not converted(read(text, ENERGIES), diameter=1.1).warnings
    assert "diameter = 1, but" in converted(read(PLAIN, ENERGIES), diameter=1.1).warnings[0]


def test_a_gas_that_cannot_be_the_logs_is_told_the_logs_grains():
    with pytest.raises(ValueError, match=r'no gas.*"diameter": 0\.002.*"mass": 0\.00785398'):
        log("liggghts_2d.log", "KinEng=Etr,RotEng=Erot", geometry="disks")


def test_disks_that_turn_as_spheres_need_their_kappa(read):
    data = read(
        (INPUTS / "disc_erotate.log").read_text().replace("sphere disc", "sphere"), ENERGIES
    )
    assert "kappa = 0.4" in converted(data, geometry="disks").warnings[0]
    spheres = converted(data, {"kappa": 0.4}, geometry="disks")
    assert (round(spheres.values["Trot"][-1], 4), spheres.warnings) == (0.4198, ())


def test_temp_corrects_a_norm_that_the_commands_do_not_show(read):
    text = (INPUTS / "thermo_modify_temp.log").read_text()
    first = text[: text.index("reset_timestep")].replace("TotEng", "KinEng")
    data = read(first.replace("run 6000", "thermo_modify norm no\nrun 6000"), "KinEng=Etr")
    close(data.values["Etr"][0], 1.5 * 215, rtol=1e-6)
    assert "prove norm yes" in data.warnings[0]
    odd = read(first.replace("1.4930556", "1.2"), "KinEng=Etr")
    assert "KinEng and Temp do not agree" in odd.warnings[0]


def test_a_hidden_norm_is_settled_by_the_name(read):
    text = (INPUTS / "echo_off_midway.log").read_text().replace("create 1.0", "create 7.0")
    with pytest.raises(ValueError, match=r"echo none.*KinEng=Etr_per_grain.*KinEng=Etr_summed"):
        read(text, ENERGIES)
    close(converted(read(text, "KinEng=Etr_summed")).values["Ttr"][-1], 0.7778, rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "edit", "columns", "message"),
    [
        ("tensor.log", (), "c_T[1]=Ttr", "entry of compute temp's tensor"),
        ("thermo_modify_temp.log", (), "Temp=Ttr", "both translation and spin.*call it T"),
        ("thermo_modify_temp.log", (), "c_rot=Etr", "spin only"),
        ("frozen_atoms.log", (), "c_tr=Etr1,c_rot=Erot2", "the same group"),
        ("frozen_atoms.log", ("tr gas", "tr all"), "c_tr=Etr", "count.*fix freeze holds"),
        ("frozen_atoms.log", ("T gas", "T all"), "c_T=Ttr", "mean over all atoms"),
        ("evaporate.log", ("equal atoms", "equal 1"), ENERGIES, "count.*216 to 136.*atoms"),
        ("dt_reset_then_unfix.log", (" Dt ", " CPU "), ENERGIES, "dt/reset.*timestep="),
        ("lmp_fix_print_in_log.log", ("$(temp)", "$(temp:%9.3f)"), "KinEng=Etr", "screen no"),
    ],
)
def test_what_the_log_cannot_tell_is_refused(read, name, edit, columns, message):
    text = (INPUTS / name).read_text()
    with pytest.raises(ValueError, match=message):
        converted(read(text.replace(*edit) if edit else text, columns))


# 25 disks in units si, whose restart file is read by a script that says units lj.
RESTARTED = (INPUTS / "restart_si.log").read_text()


@pytest.mark.parametrize("said", ["units lj", "units si", "units cgs", "#"])
def test_a_restart_file_brings_its_own_units(read, said):
    data = read(RESTARTED.replace("units lj", said), "KinEng=Etr")
    close(data.values["Etr"][0], 3.313561, rtol=1e-6)  # as printed, since si has no norm
    kelvins = read(RESTARTED.replace("units lj", said), "Temp=Ttr")
    close(kelvins.values["Ttr"][0], 3.313561 / 23.5, rtol=1e-6)  # of 47 freedoms
    assert not [w for w in (*data.warnings, *kelvins.warnings) if "fix" in w and "deform" not in w]
    assert "units" not in " ".join(data.warnings + kelvins.warnings)


def test_units_that_nothing_proves_after_a_restart_are_the_scripts_and_named(read):
    data = read(RESTARTED.replace(" Temp ", " Press "), "KinEng=Etr")
    close(data.values["Etr"][0], 25 * 3.313561, rtol=1e-6)
    assert "units of its restart file" in " ".join(data.warnings)
    with pytest.raises(ValueError, match="has units metal"):
        read(RESTARTED.replace("1.0212766e+22", f"{3.313561 / 23.5 / 8.617e-5}"), "KinEng=Etr")


@pytest.mark.slow
@pytest.mark.skipif(not all(map(shutil.which, (LAMMPS, LIGGGHTS))), reason="needs both programs")
def test_the_comparison_with_dumps_notices_a_wrong_reader(monkeypatch):
    seed = next(s for s in range(99) if reading.drawn(s).is_disk and not reading.drawn(s).causes)
    assert reading.outcome(seed)[0] == reading.RIGHT
    monkeypatch.setattr("jaxgran.tables.logs.energies.SPHERE_KAPPA", 0.5)
    assert reading.outcome(seed)[0] == reading.SILENT
    monkeypatch.undo()
    reflecting = next(wall for wall in reading.WALLS if wall.margin)
    assert reading.outcome(1, reflecting)[0] == reading.RIGHT
    # Even if the script's writer made the same mistake, the grains get too far.
    monkeypatch.setattr("jaxgran.tables.logs.surfaces._AT_CENTRE", ())
    monkeypatch.setattr("jaxgran.tables.logs.surfaces._AT_CONTACT", ("wall/reflect",))
    assert reading.outcome(1, reflecting._replace(margin=0)) == (reading.SILENT, "['box']: ")
