// A workbook of lag, outcomes and bytes by rule.
import { oneLine } from 'kusto.bicep'

param app string
param location string
param tags object
param insightsId string

var charts = [
  {
    title: 'Lag from event to copy, 95th percentile in seconds'
    visualization: 'timechart'
    query: loadTextContent('../queries/lag.kql')
  }
  { title: 'Outcomes', visualization: 'table', query: loadTextContent('../queries/outcomes.kql') }
  { title: 'Bytes copied', visualization: 'barchart', query: loadTextContent('../queries/bytes-copied.kql') }
  { title: 'The latest failed and slow jobs', visualization: 'table', query: loadTextContent('../queries/latest-trouble.kql') }
]

// A workbook numbers its kinds of item, and of parameter.
var queryItem = 3
var parametersItem = 9
var timeRangeParameter = 4

var hour = 3600000
var day = 86400000
var week = 604800000

var timeRange = {
  type: parametersItem
  content: {
    version: 'KqlParameterItem/1.0'
    parameters: [
      {
        id: guid('TimeRange')
        version: 'KqlParameterItem/1.0'
        name: 'TimeRange'
        type: timeRangeParameter
        isRequired: true
        value: { durationMs: day }
        typeSettings: { selectableValues: [{ durationMs: hour }, { durationMs: day }, { durationMs: week }], allowCustom: true }
      }
    ]
  }
}

var chartItems = map(charts, chart => {
  type: queryItem
  content: {
    version: 'KqlItem/1.0'
    size: 0
    queryType: 0
    resourceType: 'microsoft.insights/components'
    timeContextFromParameter: 'TimeRange'
    title: chart.title
    visualization: chart.visualization
    query: oneLine(chart.query)
  }
})

resource workbook 'Microsoft.Insights/workbooks@2023-06-01' = {
  name: guid(insightsId, 'workbook')
  location: location
  tags: tags
  kind: 'shared'
  properties: {
    displayName: '${app}: copies by rule'
    category: 'workbook'
    sourceId: insightsId
    serializedData: string({ version: 'Notebook/1.0', items: concat([timeRange], chartItems), fallbackResourceIds: [insightsId] })
  }
}
