use sgd::Model;

struct Spell {
    time: f64,
    ended: bool,
}

#[derive(Model)]
#[model(response = Spell, score = |eta, y| if y.endd { y.tiem - eta } else { y.time })]
struct Mine;

fn main() {}
