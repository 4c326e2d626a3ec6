//! Polynomial arithmetic, compiled for each number of variables and of terms so that its loops unroll.

use std::array::from_fn;
use std::fmt::Debug;

use super::factor::{self, Factor, Terms};
use super::lanes::Lanes;
use super::passes::{moments, spread};
use super::Place;

/// Past degree 25, no data can tell a power from the lower ones in double precision.
pub const MAX_TERMS: usize = 26;

/// Normal equations lose digits as the inverse of their smallest relative pivot. Below this they are not trusted.
const SAFE_PIVOT: f64 = 1e-5;

/// The points, seen from a centre and weighted by a kernel.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub columns: &'a [Vec<Lanes>],
    pub centre: &'a Place,
    pub kernel: &'a [Lanes],
}

/// The monomials z(x − centre), in rising degree. Slices of coefficients have `terms()` entries.
pub trait Monomials: Debug + Send + Sync {
    fn terms(&self) -> usize;
    /// The terms of at most this degree.
    fn up_to(&self, degree: usize) -> Terms;
    /// The terms that divide this one, itself aside.
    fn divisors(&self, term: usize) -> Terms;
    /// Adds `weight` z to `sums`.
    fn add_to(&self, at: &Place, centre: &Place, weight: f64, sums: &mut [f64]);
    fn value(&self, at: &Place, centre: &Place, coefficients: &[f64]) -> f64;
    /// Factorises Σ kernel mass z z'. False if rounding could spoil it.
    fn factorise(&self, view: View, masses: &[Lanes], kept: Terms, factor: &mut Factor) -> bool;
    fn solve(&self, factor: &Factor, values: &mut [f64]);
    /// Σ kernel amount z.
    fn project(&self, view: View, amounts: &[Lanes], sums: &mut [f64]);
    /// Adds kernel z'coefficients to each point's sum.
    fn spread(&self, view: View, coefficients: &[f64], sums: &mut [f64]);
    /// Solves for each run of `values` with the weighted places `removed` taken out of the Gram matrix. False, and
    /// nothing is solved, if that halves one of its pivots.
    fn solve_without(&self, factor: &Factor, centre: &Place, removed: &[(Place, f64)], values: &mut [f64]) -> bool;
}

pub fn monomials(variables: usize, degree: usize) -> &'static dyn Monomials {
    match (variables, degree) {
        (_, 0) => &Shape::<1, 1, 1>,
        (1, 1) => &Shape::<1, 2, 3>,
        (1, 2) => &Shape::<1, 3, 5>,
        (1, 3..=5) => &Shape::<1, 6, 11>,
        (1, _) => &Shape::<1, MAX_TERMS, 51>,
        (2, 1) => &Shape::<2, 3, 6>,
        (2, _) => &Shape::<2, 6, 15>,
        (3, 1) => &Shape::<3, 4, 10>,
        (3, _) => &Shape::<3, 10, 35>,
        (_, 1) => &Shape::<4, 5, 15>,
        _ => &Shape::<4, 15, 70>,
    }
}

/// D variables, P terms, and M monomials among the products of two terms.
#[derive(Debug)]
pub struct Shape<const D: usize, const P: usize, const M: usize>;

/// Each monomial is its parent times a variable. Its exponents are the bytes of `powers`.
pub struct Table<const P: usize, const M: usize> {
    pub parent: [usize; M],
    pub variable: [usize; M],
    powers: [u32; M],
    product: [[usize; P]; P],
}

impl<const D: usize, const P: usize, const M: usize> Shape<D, P, M> {
    pub const TABLE: Table<P, M> = {
        let mut table = Table { parent: [0; M], variable: [0; M], powers: [0; M], product: [[0; P]; P] };
        let (mut next, mut parent, mut variable) = (1, 0, 0);
        while next < M {
            (table.parent[next], table.variable[next]) = (parent, variable);
            table.powers[next] = table.powers[parent] + (1 << (8 * variable));
            (next, variable) = (next + 1, variable + 1);
            if variable == D {
                parent += 1;
                variable = table.variable[parent];
            }
        }
        let mut pair = 0;
        while pair < P * P {
            let (i, j) = (pair / P, pair % P);
            while table.powers[table.product[i][j]] != table.powers[i] + table.powers[j] {
                table.product[i][j] += 1;
            }
            pair += 1;
        }
        table
    };

    #[inline(always)]
    fn at(at: &Place, centre: &Place, weight: f64) -> [f64; P] {
        let (table, offsets): (_, [f64; D]) = (&Self::TABLE, from_fn(|v| at[v] - centre[v]));
        let mut values = [weight; P];
        for k in 1..P {
            values[k] = values[table.parent[k]] * offsets[table.variable[k]];
        }
        values
    }

    fn terms_where(test: impl Fn([u8; 4]) -> bool) -> Terms {
        (0..P).filter(|&k| test(Self::TABLE.powers[k].to_le_bytes())).map(|k| 1 << k).sum()
    }
}

impl<const D: usize, const P: usize, const M: usize> Monomials for Shape<D, P, M> {
    fn terms(&self) -> usize {
        P
    }

    fn up_to(&self, degree: usize) -> Terms {
        Self::terms_where(|powers| usize::from(powers.iter().sum::<u8>()) <= degree)
    }

    fn divisors(&self, term: usize) -> Terms {
        let own = Self::TABLE.powers[term].to_le_bytes();
        Self::terms_where(|powers| powers != own && powers.iter().zip(own).all(|(&power, most)| power <= most))
    }

    fn add_to(&self, at: &Place, centre: &Place, weight: f64, sums: &mut [f64]) {
        sums[..P].iter_mut().zip(Self::at(at, centre, weight)).for_each(|(sum, value)| *sum += value);
    }

    fn value(&self, at: &Place, centre: &Place, coefficients: &[f64]) -> f64 {
        coefficients[..P].iter().zip(Self::at(at, centre, 1.0)).map(|(c, value)| c * value).sum()
    }

    fn factorise(&self, view: View, masses: &[Lanes], kept: Terms, factor: &mut Factor) -> bool {
        let sums = moments::<D, P, M, M>(view, masses);
        let mut gram = [[0.0; P]; P];
        for (entry, &product) in gram.as_flattened_mut().iter_mut().zip(Self::TABLE.product.as_flattened()) {
            *entry = sums[product];
        }
        let floors = from_fn(|k| SAFE_PIVOT * gram[k][k]);
        let sound = factor::factorise(&mut gram, kept, &floors);
        factor.0.copy_from_slice(gram.as_flattened());
        sound
    }

    fn solve(&self, factor: &Factor, values: &mut [f64]) {
        let mut solution: [f64; P] = from_fn(|k| values[k]);
        factor::solve(&factor.0, &mut solution);
        values[..P].copy_from_slice(&solution);
    }

    fn project(&self, view: View, amounts: &[Lanes], sums: &mut [f64]) {
        sums[..P].copy_from_slice(&moments::<D, P, M, P>(view, amounts));
    }

    fn spread(&self, view: View, coefficients: &[f64], sums: &mut [f64]) {
        spread::<D, P, M>(view, from_fn(|k| coefficients[k]), sums);
    }

    fn solve_without(&self, factor: &Factor, centre: &Place, removed: &[(Place, f64)], values: &mut [f64]) -> bool {
        // Among orthogonal polynomials the Gram matrix is diagonal, and subtracting from it loses no digits.
        let inverses: [f64; P] = from_fn(|k| factor.0[k * P + k]);
        let kept = (0..P).filter(|&k| inverses[k] > 0.0).map(|k| 1 << k).sum();
        let pivots = inverses.map(|inverse| if inverse > 0.0 { inverse.recip() } else { 0.0 });
        let mut gram: [[f64; P]; P] = from_fn(|i| from_fn(|j| if i == j { pivots[i] } else { 0.0 }));
        for (at, weight) in removed {
            let mut basis = Self::at(at, centre, 1.0);
            factor::forward(&factor.0, &mut basis);
            for (row, value) in gram.iter_mut().zip(basis) {
                row.iter_mut().zip(basis).for_each(|(entry, other)| *entry -= weight * value * other);
            }
        }
        if !factor::factorise(&mut gram, kept, &pivots.map(|pivot| 0.5 * pivot)) {
            return false;
        }
        for run in values.chunks_exact_mut(P) {
            let mut solution: [f64; P] = from_fn(|k| run[k]);
            factor::forward(&factor.0, &mut solution);
            factor::solve(gram.as_flattened(), &mut solution);
            factor::backward(&factor.0, &mut solution);
            run.copy_from_slice(&solution);
        }
        true
    }
}
