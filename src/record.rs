//! Records: values with named fields, which is all that a checkpoint holds.
//!
//! A type is stored through `stored!`, which gives each field a name that is its own for good. So fields can be renamed
//! or moved in the code, and an `Option` can be added, with no change of format.

use std::sync::Arc;

pub use ciborium::Value;

pub trait Stored {
    fn store(&self) -> Value;

    fn load(value: &Value) -> Option<Self>
    where
        Self: Sized;
}

pub fn record<const N: usize>(fields: [(&str, Value); N]) -> Value {
    let present = fields.into_iter().filter(|(_, value)| !value.is_null());
    Value::Map(present.map(|(name, value)| (name.into(), value)).collect())
}

/// A field that is absent is null.
pub fn field<'a>(record: &'a Value, name: &str) -> &'a Value {
    let found = record.as_map().into_iter().flatten().find(|(key, _)| key.as_text() == Some(name));
    found.map_or(&Value::Null, |(_, value)| value)
}

/// `stored!(Type { field: "its name in files", ... })`. The second form is for types whose serde form is released.
macro_rules! stored {
    ($type:ty { $($field:tt: $name:literal),* $(,)? }) => {
        impl $crate::record::Stored for $type {
            fn store(&self) -> $crate::record::Value {
                $crate::record::record([$(($name, $crate::record::Stored::store(&self.$field))),*])
            }
            fn load(value: &$crate::record::Value) -> Option<Self> {
                Some(Self { $($field: $crate::record::Stored::load($crate::record::field(value, $name))?),* })
            }
        }
    };
    (as released: $($type:ty),*) => {$(
        impl $crate::record::Stored for $type {
            fn store(&self) -> $crate::record::Value {
                $crate::record::Value::serialized(self).expect("plain data")
            }
            fn load(value: &$crate::record::Value) -> Option<Self> {
                value.deserialized().ok()
            }
        }
    )*};
}
pub(crate) use stored;

stored!(as released: bool, u32, u64, usize, f64, [f64; 2], String);

/// What no checkpoint keeps: it lasts only from a plan to its outcome, or can be worked out again.
pub struct Transient<T>(pub Option<Arc<T>>);

impl<T> Default for Transient<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T> Clone for Transient<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Stored for Transient<T> {
    fn store(&self) -> Value {
        Value::Null
    }

    fn load(_: &Value) -> Option<Self> {
        Some(Self(None))
    }
}

impl<T: Stored> Stored for Option<T> {
    fn store(&self) -> Value {
        self.as_ref().map_or(Value::Null, T::store)
    }

    fn load(value: &Value) -> Option<Self> {
        if value.is_null() { Some(None) } else { T::load(value).map(Some) }
    }
}

/// Gives each variant of a plain enum its name in files.
macro_rules! stored_by_name {
    ($type:ty { $($variant:ident: $name:literal),* $(,)? }) => {
        impl $crate::record::Stored for $type {
            fn store(&self) -> $crate::record::Value {
                match self { $(Self::$variant => $name),* }.into()
            }
            fn load(value: &$crate::record::Value) -> Option<Self> {
                match value.as_text()? { $($name => Some(Self::$variant),)* _ => None }
            }
        }
    };
}
pub(crate) use stored_by_name;

impl<T: Stored> Stored for Vec<T> {
    fn store(&self) -> Value {
        Value::Array(self.iter().map(T::store).collect())
    }

    fn load(value: &Value) -> Option<Self> {
        value.as_array()?.iter().map(T::load).collect()
    }
}

impl<T: Stored> Stored for Arc<T> {
    fn store(&self) -> Value {
        T::store(self)
    }

    fn load(value: &Value) -> Option<Self> {
        T::load(value).map(Arc::new)
    }
}
