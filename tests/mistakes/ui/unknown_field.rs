use sgd::prelude::*;

#[derive(Model)]
#[model(score = |eta, y| (y - eta) / self.sigam)]
struct Mine {
    sigma: f64,
}

fn main() {
    let _ = Sgd::<Mine>::new;
}
