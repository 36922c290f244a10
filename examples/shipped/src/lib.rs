//! The Python package `implicit_sgd` under the name `extremes`, with two more models.

mod models;

sgd_python::extension!(extremes, models::all());
