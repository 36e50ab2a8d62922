<?xml version="1.0" encoding="UTF-8"?>
<!-- Initial filter criteria that bring Wilco into an IMS subscriber's service profile in the HSS. -->
<ServiceProfile>
  <PublicIdentity><Identity>sip:u1001@ims.example.org</Identity></PublicIdentity>

  <!-- 1. Every REGISTER, with the radio's own enclosed: that has its instance ID, and perhaps its access token. -->
  <InitialFilterCriteria>
    <Priority>1</Priority>
    <TriggerPoint>
      <ConditionTypeCNF>1</ConditionTypeCNF>
      <SPT><ConditionNegated>0</ConditionNegated><Group>0</Group><Method>REGISTER</Method></SPT>
    </TriggerPoint>
    <ApplicationServer>
      <ServerName>sip:127.0.0.2:5060</ServerName>
      <DefaultHandling>0</DefaultHandling>
      <Extension><IncludeRegisterRequest/></Extension>
    </ApplicationServer>
  </InitialFilterCriteria>

  <!-- 2. Every request that a registered user makes for the MCPTT service. Wilco's own requests need no criterion. -->
  <InitialFilterCriteria>
    <Priority>2</Priority>
    <TriggerPoint>
      <ConditionTypeCNF>1</ConditionTypeCNF>
      <SPT><ConditionNegated>0</ConditionNegated><Group>0</Group><SessionCase>0</SessionCase></SPT>
      <SPT>
        <ConditionNegated>0</ConditionNegated><Group>1</Group>
        <SIPHeader><Header>P-Asserted-Service</Header><Content>.*3gpp-service\.ims\.icsi\.mcptt.*</Content></SIPHeader>
      </SPT>
      <SPT>
        <ConditionNegated>0</ConditionNegated><Group>1</Group>
        <SIPHeader><Header>Accept-Contact</Header><Content>.*3gpp-service\.ims\.icsi\.mcptt.*</Content></SIPHeader>
      </SPT>
    </TriggerPoint>
    <ApplicationServer>
      <ServerName>sip:127.0.0.2:5060</ServerName>
      <DefaultHandling>1</DefaultHandling>
    </ApplicationServer>
  </InitialFilterCriteria>
</ServiceProfile>
