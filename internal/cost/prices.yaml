# US dollars. These are assumed round figures of the order of Azure's list prices for locally
# redundant storage, and no quote. To use your own, copy this file and give it as --prices.
date: 2026-12-25
listPer10k: 0.05
otherPer10k: 0.004
highPriority: {readPer10k: 50, retrievalPerGB: 0.10} # out of Archive
tiers:
  Hot: {writePer10k: 0.05, readPer10k: 0.004, retrievalPerGB: 0, storagePerGBMonth: 0.018}
  Cool: {writePer10k: 0.10, readPer10k: 0.01, retrievalPerGB: 0.01, storagePerGBMonth: 0.01}
  Cold: {writePer10k: 0.18, readPer10k: 0.10, retrievalPerGB: 0.03, storagePerGBMonth: 0.0036}
  Archive: {writePer10k: 0.10, readPer10k: 5, retrievalPerGB: 0.02, storagePerGBMonth: 0.001}
