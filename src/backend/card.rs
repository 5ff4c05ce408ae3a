//! Which adapters are one card, and which cards a scheduler has given to this job.

use serde::Serialize;

pub const NVIDIA: u32 = 0x10de;
pub const AMD: u32 = 0x1002;
pub const INTEL: u32 = 0x8086;

/// What one interface tells of a hardware GPU. A card appears once for each interface, and for each driver of that.
#[derive(Debug, Clone, PartialEq, Default, Serialize)]
pub struct Card {
    /// The adapter's place in the list.
    #[serde(skip)]
    pub adapter: usize,
    /// The interface and its driver.
    pub route: String,
    /// PCI's numbers, or 0 where they are not told.
    pub vendor: u32,
    pub model: u32,
    /// As `0000:01:00.0`, if it can be relied on. Metal and GL have none, and DX12 gives like cards that of the first.
    pub pci_bus_id: Option<String>,
    pub is_discrete: bool,
}

impl Card {
    /// In doubt they may be, since what has hung a card must not go to it again.
    pub fn may_be(&self, other: &Self) -> bool {
        let agree = |a: u32, b: u32| a == b || a == 0 || b == 0;
        match (&self.pci_bus_id, &other.pci_bus_id) {
            (Some(own), Some(other)) => own == other,
            _ if self.route == other.route => self.adapter == other.adapter,
            _ => agree(self.vendor, other.vendor) && agree(self.model, other.model),
        }
    }

    /// As the vendor's tools print it. Only Linux tells it without them.
    pub fn uuid(&self) -> Option<String> {
        let (id, read) = (self.pci_bus_id.as_ref()?, |path: String| std::fs::read_to_string(path).ok());
        if self.vendor == AMD {
            return Some(format!("GPU-{}", read(format!("/sys/bus/pci/devices/{id}/unique_id"))?.trim()));
        }
        let information = read(format!("/proc/driver/nvidia/gpus/{id}/information"))?;
        information.lines().find_map(|line| Some(line.strip_prefix("GPU UUID:")?.trim().into()))
    }
}

/// One of these for each card, the first that leads to it.
pub fn distinct<'a>(cards: impl IntoIterator<Item = &'a Card>) -> Vec<&'a Card> {
    let mut kept: Vec<&Card> = Vec::new();
    for card in cards {
        if !kept.iter().any(|known| known.may_be(card)) {
            kept.push(card);
        }
    }
    kept
}

/// The variables that hand out a vendor's cards, in the order that they narrow the choice. Vulkan heeds none of them.
fn variables(vendor: u32, has_nvidia: bool, is_set: impl Fn(&str) -> bool) -> Vec<&'static str> {
    let set = |names: &[&'static str]| Vec::from_iter(names.iter().copied().filter(|name| is_set(name)));
    match vendor {
        NVIDIA => set(&["CUDA_VISIBLE_DEVICES"]),
        INTEL => set(&["ZE_AFFINITY_MASK"]),
        AMD => {
            let own = set(&["ROCR_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES"]);
            // Slurm may set these to the same list as well, so they only stand in.
            let others = set(&["GPU_DEVICE_ORDINAL", "CUDA_VISIBLE_DEVICES"][..if has_nvidia { 1 } else { 2 }]);
            if own.is_empty() { others.into_iter().take(1).collect() } else { own }
        }
        _ => Vec::new(),
    }
}

/// For each adapter, the variable that keeps this job from it, if one does. Indices count cards in the order of the bus,
/// as schedulers do. As in CUDA, a list ends at the first entry that names no card.
pub fn hidden(
    adapters: &[Card],
    variable: impl Fn(&str) -> Option<String>,
    uuid: impl Fn(&Card) -> Option<String>,
) -> Vec<Option<&'static str>> {
    let mut cards = distinct(adapters);
    cards.sort_by_key(|card| (!card.is_discrete, &card.pci_bus_id));
    let (has_nvidia, mut withheld) = (cards.iter().any(|card| card.vendor == NVIDIA), Vec::new());
    for vendor in [NVIDIA, AMD, INTEL] {
        let mut left = Vec::from_iter(cards.iter().copied().filter(|card| card.vendor == vendor));
        for name in variables(vendor, has_nvidia, |name| variable(name).is_some()) {
            let named = |entry: &str| match entry.split('.').next()?.parse::<usize>() {
                // After a point comes a part of that card.
                Ok(index) => left.get(index).copied(),
                Err(_) if entry.len() <= "GPU-".len() => None,
                Err(_) => left
                    .iter()
                    .copied()
                    .find(|card| uuid(card).is_some_and(|own| own.to_lowercase().starts_with(&entry.to_lowercase()))),
            };
            let list = variable(name).unwrap_or_default();
            let chosen = Vec::from_iter(list.split(',').map(str::trim).map_while(named));
            withheld.extend(left.iter().filter(|card| !chosen.contains(card)).map(|&card| (card, name)));
            left = chosen;
        }
    }
    let reason = |adapter: &Card| withheld.iter().find(|(card, _)| card.may_be(adapter)).map(|own| own.1);
    adapters.iter().map(reason).collect()
}
