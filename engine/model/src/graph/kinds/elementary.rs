//! Exp, Log, a root or a reciprocal. An argument outside the planned span rings the alarm.

use strnn_mpc::{protocol::Function, share::fixed::power};

use super::prelude::*;

/// The argument is often a sum of squares, so it gets the headroom of a value once more.
const HEADROOM: f64 = 4.0;

#[derive(Clone)]
pub struct Elementary {
    pub function: Function,
    /// The number of terms in the input, if that is a sum. A root is then taken of their mean, which no layer before it
    /// could hold to as many bits. A `Denominator` knows from it how large the sum can be.
    pub terms: usize,
}

impl Elementary {
    pub fn of(function: Function) -> Self {
        Self { function, terms: 1 }
    }

    fn divisor(&self) -> usize {
        if self.function == Function::Denominator { 1 } else { self.terms }
    }

    /// The magnitude to plan the input for, if `seen` would do for other layers.
    fn input_range(&self, seen: f64) -> f64 {
        match self.function {
            Function::Denominator => std::f64::consts::E * self.terms as f64,
            Function::Exp => seen,
            Function::Log | Function::Sqrt | Function::InverseSqrt | Function::Reciprocal => HEADROOM * seen,
        }
    }
}

impl Kind for Elementary {
    fn signature(&self, inputs: &[&[usize]]) -> Result<Signature, String> {
        count(&[self.terms])?;
        Signature::elementwise(inputs, 1)
    }

    fn bound(&self, _: &Weights, input: f64) -> f64 {
        match self.function {
            Function::Exp | Function::Sqrt => self.function.of(input),
            Function::Denominator => 4.0,
            Function::Log | Function::InverseSqrt | Function::Reciprocal => f64::INFINITY,
        }
    }

    fn scaling(&self, _: &[&[usize]]) -> Scaling {
        Scaling::Steep
    }

    fn store(&self) -> Vec<usize> {
        vec![self.function as usize, self.terms]
    }

    fn restore(parameters: &mut Parameters) -> Result<Self, String> {
        let function = *Function::EVERY.get(parameters.number()?).ok_or("its function is unknown")?;
        Ok(Self { function, terms: parameters.number()? })
    }
}

impl GatedKind for Elementary {
    fn taps(&self, _: &[usize]) -> Option<Vec<u32>> {
        None
    }

    fn evaluate(&self, operands: &[&[f64]]) -> Vec<f64> {
        operands[0].iter().map(|&x| self.function.of(x / self.divisor() as f64)).collect()
    }

    fn room(&self, _: f64, input_spread: f64) -> f64 {
        self.input_range(input_spread)
    }

    fn plan(&self, inputs: &[Planned], _: Widths, finest: i32) -> Result<GatePlan, String> {
        let any = [i32::MIN, i32::MAX];
        let [input_scales, output_scales] = match self.function {
            Function::Exp => [protocol::Elementary::EXP_SCALES, any],
            Function::Log => [any, protocol::Elementary::LOG_SCALES],
            Function::Sqrt | Function::InverseSqrt | Function::Reciprocal | Function::Denominator => [any, any],
        };
        let x = Planned { range: self.input_range(inputs[0].range), ..inputs[0] };
        let x = x.truncate(protocol::Elementary::WIDEST as i32, 1, input_scales[1]);
        require!(x.scale >= input_scales[0], "its input is too large");
        let scale = finest.clamp(output_scales[0], output_scales[1]);
        // The gate's last segment ends at most 16 times above the 2^54 that is planned for.
        Ok(GatePlan { scale, bound: power(58 - scale), unit: 0.0, inputs: vec![x] })
    }

    fn gate(&self, truncations: &[Truncation], scales: &[i64], scale: i64) -> Option<protocol::Kind> {
        let &[x] = truncations else { return None };
        let elementary = protocol::Elementary {
            function: self.function,
            divisor: self.divisor(),
            input_scale: (scales[0] - i64::from(x.shift)).try_into().ok()?,
            output_scale: scale.try_into().ok()?,
            floor: None,
        };
        Some(protocol::Kind::Elementary(x, elementary))
    }

    fn simulate(&self, operands: &[&[u64]], gate: &Gate, rounding: &mut Rounding) -> Vec<u64> {
        let protocol::Kind::Elementary(input, elementary) = gate.kind else {
            unreachable!("a plan holds this kind's own gate")
        };
        let inputs: Vec<u64> = operands[0].iter().map(|&x| rounding.truncate(x, input) as u64).collect();
        rounding.rang |= elementary.rings(&inputs, input.width);
        elementary.simulate(&inputs, input.width, || rounding.of_series())
    }
}
