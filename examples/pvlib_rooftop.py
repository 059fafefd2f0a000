"""Find which way a solar roof faces, and its rating, from three days of its meter's readings.

The model is pvlib's own `ModelChain`, on pandas tables. s2sad differentiates it through pvlib's source, and
the same Jacobian gives the fit and its standard errors. It needs `pip install pvlib matplotlib`.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pvlib
from scipy.optimize import least_squares

import s2sad

SITE = pvlib.location.Location(46.2, 6.1, "Etc/GMT-1", altitude=400)
TRUTH = pd.Series({"tilt": 32.0, "azimuth": 215.0, "rating": 5200.0, "percent per degree": -0.4})
GUESS = np.array([15.0, 170.0, 4000.0, -0.2])
NOISE = 25.0  # Of the meter, in watts.


def clear_days():
    """The sky and the air on a day in winter, one in spring and one in summer."""
    days = []
    for date, temperature in [("2024-01-15", 0.0), ("2024-04-15", 12.0), ("2024-07-15", 27.0)]:
        times = pd.date_range(f"{date} 05:00", f"{date} 20:00", freq="20min", tz=SITE.tz)
        warmth = 5 * np.sin(np.pi * (times.hour.to_numpy() - 9) / 12)
        days.append(SITE.get_clearsky(times).assign(temp_air=temperature + warmth, wind_speed=2.0))
    return pd.concat(days)


def power(roof, weather):
    tilt, azimuth, rating, percent_per_degree = roof
    system = pvlib.pvsystem.PVSystem(
        surface_tilt=tilt,
        surface_azimuth=azimuth,
        module_parameters={"pdc0": rating, "gamma_pdc": percent_per_degree / 100},
        inverter_parameters={"pdc0": 6000.0},
        temperature_model_parameters={"a": -2.98, "b": -0.0471, "deltaT": 1},
    )
    chain = pvlib.modelchain.ModelChain(system, SITE, aoi_model="physical", spectral_model="no_loss")
    return chain.run_model(weather).results.ac


def residuals(roof, weather, meter):
    return ((power(roof, weather) - meter) / NOISE).to_numpy()


def plot(table):
    figure, panels = plt.subplots(1, 3, figsize=(11, 3.6), sharey=True, layout="constrained")
    for panel, (date, day) in zip(panels, table.groupby(table.index.date)):
        hours = day.index.hour + day.index.minute / 60
        panel.plot(hours, day["guess"], "--", color="0.6", label="first guess")
        panel.plot(hours, day["fit"], label="calibrated")
        panel.plot(hours, day["meter"], "k.", markersize=4, label="meter")
        panel.set(title=f"{date:%d %B}", xlabel="hour")
    panels[0].set(ylabel="power, W")
    panels[0].legend()
    figure.savefig("pvlib_rooftop.png")


def main():
    weather = clear_days()
    meter = power(TRUTH, weather) + np.random.default_rng(0).normal(0, NOISE, len(weather))
    fit = least_squares(residuals, GUESS, s2sad.jacobian(residuals), x_scale="jac", args=(weather, meter))
    errors = np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))

    print(f"After {fit.njev} Jacobians of {len(meter)} readings:")
    print(pd.DataFrame({"guess": GUESS, "fit": fit.x, "error": errors, "truth": TRUTH}).round(3))
    assert np.all(np.abs(fit.x - TRUTH) < 4 * errors)
    moved = [residuals(fit.x + sign * 0.01 * errors, weather, meter) for sign in (1, -1)]
    assert np.allclose(fit.jac @ errors, (moved[0] - moved[1]) / 0.02, atol=1e-6)

    plot(pd.DataFrame({"meter": meter, "guess": power(GUESS, weather), "fit": power(fit.x, weather)}))
    print("The plot is in pvlib_rooftop.png.")


if __name__ == "__main__":
    main()
