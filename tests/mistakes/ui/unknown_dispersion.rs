use sgd::prelude::*;

#[derive(Model)]
#[model(score = |eta, y| y - eta, dispersion = person)]
struct Mine;

fn main() {
    let _ = Sgd::<Mine>::new;
}
