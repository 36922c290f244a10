use sgd::prelude::*;

#[derive(Model)]
#[model(score = |eta, y| y - eta)]
struct Mine {
    #[param(range = 1.0..0.5)]
    k: f64,
}

fn main() {
    let _ = Sgd::<Mine>::new;
}
