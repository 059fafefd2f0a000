"""Objectives that use other people's packages as their manuals do. Each is named after its package."""

import functools

import numpy as np

PROGRAMS = {}


def at(*point):
    def register(function):
        PROGRAMS[function.__name__] = function, (np.array(point, dtype=float),)
        return function

    return register


@at(3000.0, 11500.0)
def ambiance__standard_atmosphere(x):
    from ambiance import Atmosphere

    air = Atmosphere(x)
    return np.sum(air.density * air.speed_of_sound + 1e5 * air.dynamic_viscosity)


@at(68.0, 0.31)
def astropy__cosmology(x):
    from astropy.cosmology import FlatLambdaCDM

    universe = FlatLambdaCDM(H0=x[0], Om0=x[1])
    return universe.luminosity_distance([0.5, 1.0]).to_value("Gpc").sum() + universe.age(0.3).value


@at(5800.0, 550.0)
def astropy__black_body(x):
    import astropy.units as u
    from astropy.modeling.models import BlackBody

    frequency = (x[1] * u.nm).to(u.THz, equivalencies=u.spectral())
    return 1e5 * BlackBody(x[0] * u.K)(frequency).value


@at(3.0, 4.0, 25.0)
def astropy__quantities(x):
    import astropy.units as u

    sides = u.Quantity([x[0] * u.m, 100 * x[1] * u.cm, 2 * u.m])
    sides[2] += x[0] * u.imperial.ft
    height = np.linalg.norm(sides) * np.tan(x[2] * u.deg) + sides.mean() + np.diff(sides).max()
    return float(np.concatenate([sides, [1, 2] * u.km]).std() / height.to(u.km))


@at(10.0, 41.0)
def astropy__coordinates(x):
    import astropy.units as u
    from astropy.coordinates import SkyCoord

    return SkyCoord(x[0] * u.deg, x[1] * u.deg).separation(SkyCoord(12 * u.deg, 38 * u.deg)).deg


@at(1.5, 0.3, 0.7)
def astropy__modelling(x):
    from astropy.modeling import models

    line = models.Lorentz1D(x[0], x[1], x[2]) * models.Linear1D(x[1], 1.0)
    return np.sum(line(np.linspace(-2, 2, 9)) ** 2)


@at(330.0, 0.4)
def chemicals__flash(x):
    import chemicals

    ratios = [
        chemicals.Antoine(x[0], 8.99, 1070.6, -40.5) / 1e5,
        chemicals.Antoine(x[0], 9.05, 1327.6, -55.5) / 1e5,
    ]
    return chemicals.flash_inner_loop([1 - x[1], x[1]], ratios)[0]


@at(0.7, 0.4, 0.2)
def colour__difference(x):
    import colour

    lab = colour.XYZ_to_Lab(colour.sRGB_to_XYZ(x))
    return colour.delta_E(lab, np.array([55.0, 20.0, 35.0]), method="CIE 2000")


@at(0.19, 0.2, 0.22)
def colour__appearance(x):
    import colour

    seen = colour.XYZ_to_CIECAM02(100 * x, np.array([95.05, 100.0, 108.88]), 318.31, 20.0)
    return seen.J + seen.C


@at(1.5, 0.6)
def control__transfer_functions(x):
    import control

    loop = control.feedback(control.tf([x[0], x[1]], [1, 0]) * control.tf([1.0], [1.0, 3.0, 2.0]))
    _, response = control.step_response(loop, np.linspace(0, 5, 20))
    return np.sum((response - 1) ** 2) + abs(loop(2j))


@at(0.2, 0.6)
def filterpy__kalman(x):
    from filterpy.kalman import KalmanFilter

    tracker, total = KalmanFilter(dim_x=1, dim_z=1), 0.0
    tracker.H, tracker.Q, tracker.R = np.eye(1), x[0] * np.eye(1), x[1] * np.eye(1)
    for reading in np.sin(np.arange(8)):
        tracker.predict()
        tracker.update(reading)
        total += tracker.log_likelihood
    return total


@at(2.0, 1.5)
def fluids__friction(x):
    import fluids

    return fluids.friction_factor(1e5 * x[0], eD=1e-4 * x[1])


@at(1.0, 2.0, 0.7)
def geomdl__curve_length(x):
    from geomdl import NURBS, operations, utilities

    curve = NURBS.Curve()
    curve.degree = 2
    curve.ctrlpts = [[0.0, 0.0], [x[0], x[1]], [3.0, 1.0], [4.0, x[0]]]
    curve.weights = [1.0, x[2], 1.0, 1.0]
    curve.knotvector = utilities.generate_knot_vector(2, 4)
    curve.sample_size = 20
    return operations.length_curve(curve)


@at(48.8, 2.3)
def geopy__geodesic(x):
    from geopy import distance

    return distance.geodesic((x[0], x[1]), (40.7, -74.0)).km + distance.great_circle((x[0], x[1]), (0, 0)).km


@at(48.8, 2.3)
def haversine__distance(x):
    from haversine import haversine

    return haversine((x[0], x[1]), (45.7, 4.8))


@at(1.4, 0.6)
def ht__effectiveness(x):
    import ht

    return ht.effectiveness_from_NTU(x[0], x[1], subtype="counterflow")


@at(650.0, 3.0)
def iapws__steam(x):
    from iapws import IAPWS97

    steam = IAPWS97(T=x[0], P=x[1])
    return steam.h - IAPWS97(P=0.01, s=steam.s).h


@at(2.0, 0.3, 0.8)
def lmfit__model(x):
    from lmfit.models import GaussianModel

    model = GaussianModel()
    parameters = model.make_params(amplitude=x[0], center=x[1], sigma=x[2])
    return np.sum(model.eval(parameters, x=np.linspace(-2, 2, 9)) ** 2) + parameters["fwhm"].value


@at(1.0, 0.02, 0.03)
def magpylib__magnet(x):
    import magpylib

    magnet = magpylib.magnet.Cuboid(polarization=(0, 0, x[0]), dimension=(x[1], 0.01, 0.01))
    return 1e3 * np.sum(magnet.getB((0.004, 0.003, x[2])))


@at(0.1, 0.4, -0.3)
def modern_robotics__torques(x):
    import modern_robotics as mr

    links = [
        mr.RpToTrans(np.eye(3), np.array(p))
        for p in ([0, 0, 0.09], [0.28, 0.13, 0], [0, -0.12, 0.4], [0, 0, 0.14])
    ]
    inertias = [np.diag([0.01, 0.01, 0.007, m, m, m]) for m in (3.7, 8.4, 2.3)]
    screws = np.array([[0, 0, 1, 0, 0, 0], [0, 1, 0, -0.089, 0, 0], [0, 1, 0, -0.089, 0, 0.425]]).T
    torques = mr.InverseDynamics(
        x, [0.1, 0.2, 0.3], [2, 1.5, 1], [0, 0, -9.8], np.zeros(6), links, inertias, screws
    )
    return np.sum(torques**2) + mr.FKinSpace(links[2], screws, x)[0, 3]


@at(1.3, 2.1, 0.8)
def networkx__routes(x):
    import networkx as nx

    roads = nx.grid_2d_graph(4, 4)
    for k, (a, b) in enumerate(roads.edges):
        roads[a][b]["weight"] = x[k % 3] * (1 + 0.1 * np.sin(k))
    tree = nx.minimum_spanning_tree(roads)
    return nx.shortest_path_length(roads, (0, 0), (3, 3), weight="weight") + tree.size(weight="weight")


@at(1.3, 2.1, 0.8)
def networkx__pagerank(x):
    import networkx as nx

    web = nx.DiGraph()
    web.add_weighted_edges_from([(0, 1, x[0]), (1, 2, x[1]), (2, 0, 1.0), (0, 2, x[2]), (1, 0, 0.5)])
    return nx.pagerank(web, tol=1e-12, max_iter=500)[2]


@at(0.05, 300.0)
def numpy_financial__loan(x):
    import numpy_financial as npf

    return (
        npf.npv(x[0], [-1000, x[1], 400, 500]) + npf.pmt(x[0] / 12, 60, 10 * x[1]) + npf.fv(x[0], 5, -x[1], 0)
    )


@at(-1000.0, 300.0)
def numpy_financial__rate_of_return(x):
    import numpy_financial as npf

    return npf.irr([x[0], x[1], 400, 500])


@at(2.2, 4.75)
def periodictable__scattering(x):
    import periodictable

    real, _, incoherent = periodictable.neutron_sld("SiO2", density=x[0], wavelength=x[1])
    return real + incoherent + periodictable.xray_sld("SiO2", density=x[0], wavelength=x[1])[0]


@functools.cache
def registry():
    import pint

    return pint.UnitRegistry()


@at(3.0, 4.0, 25.0)
def pint__quantities(x):
    u = registry()
    sides = np.concatenate([x[:2] * u.m, np.array([2.0]) * x[0] * u.ft])
    return (np.linalg.norm(sides) * np.tan(x[2] * u.deg) + sides.mean()).m_as("km")


@at(25.0, 0.6)
def psychrolib__enthalpy(x):
    import psychrolib

    psychrolib.SetUnitSystem(psychrolib.SI)
    return psychrolib.GetMoistAirEnthalpy(x[0], psychrolib.GetHumRatioFromRelHum(x[0], x[1], 101325.0))


@functools.cache
def weather():
    import pandas as pd
    import pvlib

    site = pvlib.location.Location(40.0, -105.0, altitude=1600)
    times = pd.date_range("2022-03-20 05:00", periods=8, freq="2h", tz="Etc/GMT+7")
    return site, site.get_clearsky(times, model="simplified_solis")


@at(30.0, 175.0, 240.0)
def pvlib__model_chain(x):
    import pvlib

    site, sky = weather()
    system = pvlib.pvsystem.PVSystem(
        surface_tilt=x[0],
        surface_azimuth=x[1],
        module_parameters={"pdc0": x[2], "gamma_pdc": -0.004},
        inverter_parameters={"pdc0": 250.0},
        temperature_model_parameters={"a": -3.47, "b": -0.0594, "deltaT": 3},
    )
    chain = pvlib.modelchain.ModelChain(system, site, aoi_model="physical", spectral_model="no_loss")
    return chain.run_model(sky).results.ac.sum()


@at(0.3, 0.8)
def pykalman__likelihood(x):
    from pykalman import KalmanFilter

    model = KalmanFilter([[0.9]], [[1.0]], [[x[0]]], [[x[1]]])
    readings = np.ma.masked_greater(np.sin(np.arange(8.0)), 0.95)
    return model.loglikelihood(readings) + model.smooth(readings)[0].sum()


@at(42.0, -82.0, 200.0)
def pymap3d__look_angles(x):
    import pymap3d

    azimuth, elevation, _ = pymap3d.geodetic2aer(x[0], x[1], x[2], 42.01, -82.02, 0.0)
    return azimuth + elevation + pymap3d.ecef2geodetic(*pymap3d.geodetic2ecef(*x))[0]


@at(150.0, 5.0, 168.0)
def Pynite__portal_frame(x):
    from Pynite import FEModel3D

    frame = FEModel3D()
    for name, place in {"A": (0, 0), "B": (0, 144), "C": (x[2], 144), "D": (x[2], 0)}.items():
        frame.add_node(name, *place, 0)
    frame.add_material("steel", 29000, 11200, 0.3, 2.8e-4)
    frame.add_section("beam", 20, 100, x[0], 250)
    for ends in ("AB", "BC", "CD"):
        frame.add_member(ends, *ends, "steel", "beam")
    for foot in "AD":
        frame.def_support(foot, *[True] * 6)
    frame.add_node_load("B", "FX", x[1])
    frame.add_member_dist_load("BC", "Fy", -0.1, -0.1)
    frame.analyze_linear()
    return frame.nodes["B"].DX["Combo 1"]


@at(0.7, 0.4)
def pyquaternion__slerp(x):
    from pyquaternion import Quaternion

    turn = Quaternion.slerp(
        Quaternion(axis=[1, x[1], 0], angle=x[0]), Quaternion(axis=[0, 0, 1], angle=1), 0.3
    )
    return turn.rotate([1.0, 2.0, 3.0])[0]


@functools.cache
def _air():
    import pyromat

    return pyromat.get("ig.air")


@at(12.0, 1400.0)
def pyromat__brayton_cycle(x):
    air = _air()
    compressed = air.T(s=air.s(T=300.0, p=1.0), p=x[0])
    expanded = air.T(s=air.s(T=x[1], p=x[0]), p=1.0)
    work = air.h(T=x[1]) - air.h(T=expanded) - air.h(T=compressed) + air.h(T=300.0)
    return (work / (air.h(T=x[1]) - air.h(T=compressed)))[0]


@at(1.3, 0.7)
def simpy__queue(x):
    import simpy

    world, finished = simpy.Environment(), []
    server = simpy.Resource(world)

    def customer(number):
        yield world.timeout(number * x[1])
        with server.request() as turn:
            yield turn
            yield world.timeout(x[0])
        finished.append(world.now)

    for number in range(4):
        world.process(customer(number))
    world.run()
    return sum(finished)


@at(0.5, 2.0)
def skfem__poisson(x):
    import skfem
    from skfem.helpers import dot, grad

    basis = skfem.Basis(skfem.MeshTri().refined(2), skfem.ElementTriP1())
    stiffness = skfem.BilinearForm(lambda u, v, w: (1 + x[0] * w.x[0]) * dot(grad(u), grad(v)))
    load = skfem.LinearForm(lambda v, w: np.sin(x[1] * w.x[1]) * v)
    u = skfem.solve(*skfem.condense(stiffness.assemble(basis), load.assemble(basis), D=basis.get_dofs()))
    return u @ u


@at(3.0, 1.2)
def skrf__matching(x):
    import skrf

    line = skrf.media.DefinedGammaZ0(skrf.Frequency(1, 2, 3, "GHz"))
    network = line.inductor(1e-9 * x[0]) ** line.shunt_capacitor(1e-12 * x[1]) ** line.load(0.3)
    return np.sum(network.s_db)


@at(52.0, 4.5, 0.3)
def skyfield__look_angles(x):
    from skyfield.api import load, wgs84

    t = load.timescale().tt_jd(2460000.0, x[2])
    station, balloon = wgs84.latlon(x[0], x[1]), wgs84.latlon(52.5, 5.0, elevation_m=30000.0)
    altitude, _, distance = (balloon - station).at(t).altaz()
    return altitude.degrees + distance.km + station.at(t).position.km[0] / 100


@at(420.0, 1.2)
def thermo__equation_of_state(x):
    from thermo import SRK

    return SRK(Tc=507.6, Pc=3025000.0, omega=0.2975, T=x[0], P=1e6 * x[1]).fugacity_l / 1e5


@at(90.0, 1.4)
def tmm__coating(x):
    import tmm

    return tmm.coh_tmm("p", [1, x[1], 1.52], [np.inf, x[0], np.inf], 0.3, 550)["R"]


@at(0.3, -0.5, 0.8)
def transforms3d__euler_angles(x):
    from transforms3d import euler, quaternions

    return quaternions.mat2quat(euler.euler2mat(*x))[1] + euler.quat2euler(euler.euler2quat(*x), "rzxz")[0]


@at(1.2, 0.8)
def trimesh__mass_properties(x):
    import trimesh

    corners = np.array([[0, 0, 0], [x[0], 0, 0], [0.2, x[1], 0], [0.1, 0.3, x[0] * x[1]]])
    mesh = trimesh.Trimesh(corners, [[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]], process=False)
    return mesh.volume + mesh.area + mesh.center_mass[2]


@at(25.0, 8.0, 4.0)
def trueskill__ratings(x):
    import trueskill

    game = trueskill.TrueSkill(beta=float(x[2]))
    teams = [(game.create_rating(x[0], x[1]),), (game.create_rating(),), (game.create_rating(30.0, 5.0),)]
    (first,), _, (last,) = game.rate(teams, ranks=[0, 1, 2])
    return first.mu - 3 * first.sigma + last.mu + game.quality(teams)


@at(2.0, 0.1)
def uncertainties__propagation(x):
    from uncertainties import ufloat, umath

    result = umath.sin(ufloat(x[0], x[1])) * ufloat(3.0, 0.2) ** 2
    return result.nominal_value + result.std_dev


@at(3.0, 1.4)
def unyt__orbit(x):
    import unyt as u

    radii = x[0] * np.array([1.0, 2.0, 3.0]) * u.AU
    speeds = np.sqrt(u.G * x[1] * u.Msun / radii).to("km/s")
    return float(np.sum(speeds).value + (radii / speeds).mean().to_value("yr"))


@at(0.15, 135.0)
def windpowerlib__yield(x):
    import pandas as pd
    from windpowerlib import power_output, wind_speed

    measured = pd.Series(5 + 2 * np.sin(np.arange(48.0)), pd.date_range("2020-01-01", periods=48, freq="h"))
    at_hub = wind_speed.logarithmic_profile(measured, 10.0, x[1], x[0])
    curve = pd.Series([0.0, 3.0, 6.0, 9.0, 12.0, 25.0]), pd.Series([0.0, 0.05, 0.7, 2.4, 4.0, 4.2])
    return power_output.power_curve(at_hub, *curve).sum()
