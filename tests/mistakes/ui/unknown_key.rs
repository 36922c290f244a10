use sgd::prelude::*;

#[derive(Model)]
#[model(scroe = |eta, y| y - eta)]
struct Mine;

fn main() {
    let _ = Sgd::<Mine>::new;
}
