//! Test error along one pass over text-like rows, for log and hinge loss at several ridge penalties.
//!
//! It follows the study of RCV1 in Toulis, Rennie and Airoldi (2014), table 3, and Toulis (2016), figure B.5, on simulated
//! documents with that vocabulary's size. Given a file name, it also draws the figure.

mod common;
#[path = "common/wide.rs"]
mod wide;

use common::Draw;
use plotters::prelude::*;
use rayon::prelude::*;
use sgd::method::{AiSgd, Asgd, Diagonal, Explicit, Svrg};
use sgd::models::{Binomial, Hinge};
use sgd::rate::AdaGrad;
use sgd::{Model, Order, Penalty, Real, Sgd, StandardErrors};
use wide::{Wide, Zipf, product};

const METHODS: [&str; 6] = ["explicit SGD", "ASGD", "AI-SGD", "AdaGrad", "SVRG", "diagonal"];
const LAMBDAS: [f64; 3] = [1e-4, 1e-6, 1e-8];

/// Documents of 100 drawn words, weighted by rarity and scaled to a length of 1. One word in 10 bears on the class.
fn documents(rows: usize, columns: usize) -> Wide {
    let (draw, words) = (&mut Draw::new(1), Zipf::new(columns));
    let truth: Vec<f64> = (0..columns).map(|_| draw.bernoulli(0.1) * 60.0 * draw.normal()).collect();
    let document = |_| {
        let mut row = wide::row(&words, 100, draw, |_| 1.0);
        // A word's inverse document frequency, by Zipf's law.
        row.iter_mut().for_each(|(word, value)| *value = (1.0 + f64::from(*word + 1) / 10.0).ln());
        let length = row.iter().map(|(_, value)| value * value).sum::<f64>().sqrt();
        row.iter_mut().for_each(|(_, value)| *value /= length);
        let class = draw.bernoulli(product(&row, &truth).sigmoid());
        (row, class)
    };
    Wide { columns, rows: (0..rows).map(document).collect() }
}

/// The test error of each of the methods after each of these numbers of rows.
struct Panel {
    title: String,
    errors: Vec<Vec<f64>>,
}

fn panel<M: Model<Response = f64>>(model: M, lambda: f64, (train, test): &(Wide, Wide), stops: &[usize]) -> Panel {
    let title = format!("{} loss, lambda {lambda:e}", if model.name() == "hinge" { "hinge" } else { "log" });
    let pass = Sgd::new(model).penalty(Penalty::ridge(lambda)).standardize(false).standard_errors(StandardErrors::None);
    let pass = || pass.clone().passes(1).order(Order::Given);
    let methods = [
        pass().method(Explicit),
        pass().method(Asgd),
        pass().method(AiSgd),
        pass().method(Explicit).rate(AdaGrad),
        // Its pass comes after one more, for the full gradient. A wide tolerance spares the exact fit that would measure
        // its distance from the optimum.
        pass().method(Svrg).tolerance(1e6),
        pass().method(Diagonal),
    ];
    let error = |sgd: &Sgd<M>, rows: usize| {
        let fit = sgd.fit(&train.part(0..rows).dataset());
        fit.map_or(f64::NAN, |fit| test.mean_of(&fit, |eta, &class| f64::from(f64::from(eta[0] > 0.0) != class)))
    };
    Panel {
        title,
        errors: methods.par_iter().map(|sgd| stops.iter().map(|&rows| error(sgd, rows)).collect()).collect(),
    }
}

fn study(columns: usize, stops: &[usize], held_out: usize) -> Vec<Panel> {
    let learnt = stops[stops.len() - 1];
    let data = documents(learnt + held_out, columns).split(learnt);
    let log = LAMBDAS.map(|lambda| panel(Binomial::new(), lambda, &data, stops));
    log.into_iter().chain(LAMBDAS.map(|lambda| panel(Hinge::new(), lambda, &data, stops))).collect()
}

fn draw_figure(file: &str, panels: &[Panel], stops: &[usize]) -> Result<(), Box<dyn std::error::Error>> {
    /// Okabe and Ito's, which colour-blind readers can tell apart.
    const COLORS: [(u8, u8, u8); 6] =
        [(230, 159, 0), (86, 180, 233), (0, 114, 178), (0, 158, 115), (204, 121, 167), (0, 0, 0)];
    let page = SVGBackend::new(file, (1140, 700)).into_drawing_area();
    page.fill(&WHITE)?;
    let (legend, grid) = page.split_vertically(36);
    let styles = COLORS.map(|(red, green, blue)| RGBColor(red, green, blue).stroke_width(2));
    for ((name, style), left) in METHODS.into_iter().zip(styles).zip((130..).step_by(155)) {
        legend.draw(&PathElement::new([(left, 20), (left + 24, 20)], style))?;
        legend.draw(&Text::new(name, (left + 30, 13), ("sans-serif", 17)))?;
    }
    for (area, Panel { title, errors }) in grid.split_evenly((2, LAMBDAS.len())).iter().zip(panels) {
        let mut chart = ChartBuilder::on(area)
            .caption(title, ("sans-serif", 18))
            .margin(10)
            .x_label_area_size(40)
            .y_label_area_size(48)
            .build_cartesian_2d(0.0..stops[stops.len() - 1] as f64 / 1e3, 0.0..55.0)?;
        let whole = |value: &f64| format!("{value:.0}");
        let mut mesh = chart.configure_mesh();
        mesh.max_light_lines(0).x_labels(5).y_labels(6).label_style(("sans-serif", 15));
        mesh.x_label_formatter(&whole)
            .y_label_formatter(&whole)
            .x_desc("thousands of rows")
            .y_desc("test error, %")
            .draw()?;
        for (errors, style) in errors.iter().zip(styles) {
            let points = stops.iter().zip(errors).map(|(&rows, error)| (rows as f64 / 1e3, 100.0 * error));
            chart.draw_series(LineSeries::new(points.filter(|point| point.1.is_finite()), style))?;
        }
    }
    Ok(page.present()?)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let stops = [5, 10, 20, 40, 70, 100, 150, 200, 300, 400].map(|thousands| 1000 * thousands);
    let panels = study(47_152, &stops, 50_000);
    println!("Test error in percent after one pass, by {}", METHODS.join(", "));
    for Panel { title, errors } in &panels {
        println!("{title:24} {:5.1?}", Vec::from_iter(errors.iter().map(|along| 100.0 * along[stops.len() - 1])));
    }
    std::env::args().nth(1).map_or(Ok(()), |file| draw_figure(&file, &panels, &stops))
}

#[test]
fn the_diagonal_method_learns_along_the_pass_and_is_never_far_behind_another() {
    for Panel { title, errors } in study(3000, &[3000, 30_000], 10_000) {
        assert!(errors[5][1] < errors[5][0], "{title}: {errors:?}");
        for (method, along) in METHODS.iter().zip(&errors) {
            assert!(errors[5][1] < along[1] + 0.01, "{title}, {method}: {errors:?}");
        }
    }
}
