//! The cut of an ordered list that most reduces the sum of squares.

/// The in-bag respondents of one tree.
#[derive(Default)]
pub struct Weighted {
    /// For each outcome and respondent: its draws, and its draws times its outcome.
    pub columns: Vec<Vec<[f64; 2]>>,
}

#[derive(Debug, Clone, Copy)]
pub struct Cut {
    /// Proportional to the fall in the sum of squares, for cuts of one node.
    pub gain: f64,
    /// The number of items before the cut, and their weight.
    pub position: usize,
    pub weight: f64,
}

/// Working space for lists of up to a fixed length.
pub struct Scanner {
    running: Vec<[f64; 2]>,
    contrasts: Vec<f64>,
}

impl Scanner {
    pub fn new(capacity: usize) -> Self {
        Self { running: vec![[0.0; 2]; capacity], contrasts: vec![0.0; capacity] }
    }

    /// The first of the best cuts of `items`, which index `columns` and `ranks`. No cut separates equal ranks.
    pub fn best_cut(&mut self, items: &[u32], columns: &[Vec<[f64; 2]>], ranks: Option<&[u32]>) -> Option<Cut> {
        let running = &mut self.running[..items.len()];
        let contrasts = &mut self.contrasts[..items.len() - 1];
        contrasts.fill(0.0);
        let mut total = [0.0; 2];
        for column in columns {
            total = [0.0; 2];
            for (running, &item) in running.iter_mut().zip(items) {
                let [weight, sum] = column[item as usize];
                total = [total[0] + weight, total[1] + sum];
                *running = total;
            }
            for (contrast, &[weight, sum]) in contrasts.iter_mut().zip(&*running) {
                let difference = sum * (total[0] - weight) - (total[1] - sum) * weight;
                *contrast += difference * difference;
            }
        }
        let mut best: Option<Cut> = None;
        for (index, (contrast, &[weight, _])) in contrasts.iter().zip(&*running).enumerate() {
            let gain = contrast / (weight * (total[0] - weight));
            let tied = ranks.is_some_and(|ranks| ranks[items[index] as usize] == ranks[items[index + 1] as usize]);
            if !tied && best.map_or(true, |best| gain > best.gain) {
                best = Some(Cut { gain, position: index + 1, weight });
            }
        }
        best
    }
}
