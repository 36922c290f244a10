use sgd::prelude::*;

#[derive(Model)]
#[model(score = |eta, y| y - eta)]
union Mine {
    k: f64,
}

fn main() {
    let _ = Sgd::<Mine>::new;
}
