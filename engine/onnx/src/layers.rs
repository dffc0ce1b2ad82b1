//! How an importer adds layers to the draft. What only moves a constant is done at once instead.

use std::sync::Arc;

use strnn_model::{
    graph::{
        Op, Select, Step, Weights, broadcast_shape,
        composites::{Composite, Constants},
        count,
        kinds::{Affine, Reshape},
    },
    interface::Softmax,
};
use strnn_mpc::error::require;

use super::{
    element::Number,
    node::{Border, Imported, Node, Problem, Value, extent},
    operators::fold,
    tensor::Tensor,
};

impl Node<'_> {
    /// Adds a layer without weights.
    pub(super) fn push(&mut self, op: impl Into<Op>, inputs: &[&Value]) -> Imported {
        self.step(Step::Layer(op.into(), Arc::default()), inputs)
    }

    /// Adds a layer with weights.
    pub(super) fn weighted(&mut self, op: impl Into<Op>, weights: Weights, x: &Value) -> Imported {
        self.spend(weights.factors.len())?;
        self.step(Step::Layer(op.into(), Arc::new(weights)), &[x])
    }

    /// Adds a layer that the planner will lower into simpler ones.
    pub(super) fn composite(&mut self, composite: impl Composite + 'static, inputs: &[&Value]) -> Imported {
        self.step(Step::Composite(Box::new(composite)), inputs)
    }

    fn step(&mut self, step: Step, inputs: &[&Value]) -> Imported {
        let nodes = inputs.iter().map(|input| self.secret(input)).collect::<Imported<Vec<usize>>>()?;
        Ok(Value::Secret(self.draft.push(&self.label, step, &nodes)?))
    }

    /// The node of `value`. A constant is made a layer first.
    pub(super) fn secret(&mut self, value: &Value) -> Imported<usize> {
        match value {
            Value::Secret(node) => Ok(*node),
            Value::Finished(scores, softmax, label) => {
                let y = self.take_back(*scores, *softmax, label)?;
                self.secret(&y)
            }
            Value::Quantised(scores, softmax, label, [scale, zero]) => {
                let y = self.take_back(*scores, *softmax, label)?;
                let steps = self.linear(&y, scale.recip(), *zero)?;
                self.secret(&steps)
            }
            Value::Masked(node, mask) => {
                let is_finite = mask.floats().iter().all(|addend| addend.is_finite());
                require!(is_finite, "it reads a mask of minus infinity, which only a Softmax can skip");
                let sum = self.plain_affine(&Value::Secret(*node), &Tensor::scalar(1.0), mask)?;
                self.secret(&sum)
            }
            Value::Picked(..) => {
                Err("it computes on a picked class, which only the client knows; keep the class as the output".into())
            }
            Value::Bordered(..) => Err("it reads infinite padding, which only a MaxPool can skip".into()),
            Value::Constant(tensor) => {
                // No input has a node while the importer only looks for refusals.
                if self.draft.nodes().is_empty() {
                    return Err(Problem::Blocked);
                }
                count(&tensor.shape)?;
                let zeros = Select(tensor.shape.iter().map(|&length| vec![None; length]).collect());
                let zeros = self.push(zeros, &[&Value::Secret(0)])?;
                let filled = self.affine(&zeros, &Tensor::scalar(0.0), tensor)?;
                self.secret(&filled)
            }
        }
    }

    pub(super) fn reshape(&mut self, value: &Value, shape: &[usize]) -> Imported {
        match value {
            _ if self.shape(value) == shape => Ok(value.clone()),
            Value::Constant(tensor) => {
                require!(extent(shape)? == tensor.len(), "it cannot reshape {:?} to {shape:?}", tensor.shape);
                Ok(Value::Constant(Tensor { shape: shape.to_vec(), ..tensor.clone() }))
            }
            Value::Secret(_) | Value::Quantised(..) | Value::Bordered(..) => {
                self.push(Reshape(shape.to_vec()), &[value])
            }
            Value::Finished(node, softmax, label) => {
                let scores = self.reshape(&Value::Secret(*node), shape)?;
                Ok(Value::Finished(self.secret(&scores)?, *softmax, label.clone()))
            }
            Value::Masked(node, mask) => {
                let scores = self.reshape(&Value::Secret(*node), shape)?;
                let whole = Select::broadcast(&mask.shape, &self.shape(value));
                self.spend(count(shape)?)?;
                Ok(Value::Masked(self.secret(&scores)?, Tensor::doubles(shape, whole.apply(&mask.floats()))))
            }
            Value::Picked(node, pick, own) => {
                require!(count(shape)? == count(own)?, "it cannot reshape {own:?} to {shape:?}");
                Ok(Value::Picked(*node, pick.clone(), shape.to_vec()))
            }
        }
    }

    pub(super) fn select(&mut self, value: &Value, select: Select) -> Imported {
        let shape = select.shape();
        if let Value::Constant(tensor) = value {
            self.spend(extent(&shape)?)?;
            return Ok(Value::Constant(Tensor::new(&shape, tensor.element, select.apply(&tensor.words))));
        }
        let same_size = count(&shape)? == count(&self.shape(value))?;
        if same_size && select.indices().into_iter().zip(0..).all(|(source, place)| source == place) {
            return self.reshape(value, &shape);
        }
        self.spend(shape.iter().sum())?;
        self.push(select, &[value])
    }

    pub(super) fn transpose(&mut self, value: &Value, order: &[usize]) -> Imported {
        if let Value::Bordered(inner, border) = value {
            let moved = self.transpose(&Value::Secret(*inner), order)?;
            let widths = order.iter().map(|&axis| border.widths[axis]).collect();
            return Ok(Value::Bordered(self.secret(&moved)?, Border { widths, ..*border }));
        }
        let shape = self.shape(value);
        // Before opset 13, exporters move a Softmax's axis to the end and back again.
        if let Value::Finished(inner, softmax, label) = value
            && let Some(place) = order.iter().position(|&axis| {
                shape[axis] == softmax.length && shape[axis + 1..].iter().product::<usize>() == softmax.stride
            })
        {
            let moved = self.transpose(&Value::Secret(*inner), order)?;
            let stride = order[place + 1..].iter().map(|&axis| shape[axis]).product();
            return Ok(Value::Finished(self.secret(&moved)?, Softmax { stride, ..*softmax }, label.clone()));
        }
        self.select(value, Select::transpose(&shape, order))
    }

    pub(super) fn broadcast(&mut self, value: &Value, shape: &[usize]) -> Imported {
        let own = self.shape(value);
        if own == shape {
            return Ok(value.clone());
        }
        require!(broadcast_shape(&own, shape)? == shape, "shape {own:?} does not broadcast to {shape:?}");
        extent(shape)?;
        require!(shape.iter().sum::<usize>() <= *self.allowance, "a tensor of shape {shape:?} exceeds the limit");
        self.select(value, Select::broadcast(&own, shape))
    }

    /// Broadcasts `x` as far as `constants` ask, and gives them its rank.
    pub(super) fn align(&mut self, x: &Value, constants: &Tensor) -> Imported<(Value, Constants)> {
        let shape = broadcast_shape(&self.shape(x), &constants.shape)?;
        count(&shape)?;
        self.spend(2 * constants.len())?;
        let own = [&vec![1; shape.len() - constants.shape.len()][..], &constants.shape].concat();
        Ok((self.broadcast(x, &shape)?, Constants { shape: own, values: constants.floats().into() }))
    }

    /// Adds x · `scale` + `shift`, with broadcasting.
    pub(super) fn affine(&mut self, x: &Value, scale: &Tensor, shift: &Tensor) -> Imported {
        // The result may be the weights of a layer, so it must stay a constant.
        if let Value::Constant(x) = x
            && x.element.is_float()
        {
            let line = |[x, scale, shift]: [Number; 3]| Ok(Number::Float(x.float() * scale.float() + shift.float()));
            return fold(self, x.element, [x, scale, shift], line).map(Value::Constant);
        }
        if self.gives_scores { self.masked_affine(x, scale, shift) } else { self.plain_affine(x, scale, shift) }
    }

    pub(super) fn plain_affine(&mut self, x: &Value, scale: &Tensor, shift: &Tensor) -> Imported {
        let constants = broadcast_shape(&scale.shape, &shift.shape)?;
        let shape = broadcast_shape(&self.shape(x), &constants)?;
        count(&shape)?;
        let x = self.broadcast(x, &shape)?;
        let shape = [vec![1; shape.len() - constants.len()], constants].concat();
        let [scale, shift] =
            [scale, shift].map(|tensor| Select::broadcast(&tensor.shape, &shape).apply(&tensor.floats()));
        if scale.iter().all(|&scale| scale == 1.0) && shift.iter().all(|&shift| shift == 0.0) {
            return Ok(x);
        }
        self.weighted(Affine { shape }, Weights { factors: scale, addends: shift }, &x)
    }

    /// Adds x · `scale` + `shift` for two numbers.
    pub(super) fn linear(&mut self, x: &Value, scale: f64, shift: f64) -> Imported {
        self.affine(x, &Tensor::scalar(scale), &Tensor::scalar(shift))
    }
}
